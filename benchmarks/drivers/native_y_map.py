"""The weights and the y map, as coberus_map.py makes them: ``native_y_map.py FOLDER ...``"""

import contextlib
import json
import sys
import time
from pathlib import Path

from pixell import enmap

import nilcps

for folder in sys.argv[1:]:
    with contextlib.chdir(folder):
        start = time.process_time()
        ilc = nilcps.Ilc.from_config(json.loads(Path("native.json").read_text()))
        data = ilc.prepare(check=False)
        maps = ilc.fit(data).apply(data)
        for name in maps:
            enmap.write_map(f"native_{name}.fits", maps[name])
        Path("seconds.txt").write_text(str(time.process_time() - start))
