"""A table in any usual format reads as the clean one."""

from pathlib import Path

import numpy as np
import pytest

import nilcps
from nilcps._files.tables import read_tables

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize(
    "content",
    [
        b"1 0.5\n2 1000\n",
        b"\xef\xbb\xbf1 0.5\r\n2 1e3\r\n\r\n",
        "GHz\tτ\n1\t0.5\n2\t1000".encode("utf-16"),
        "Bandpass at 20 °C\nGHz,transmission\n1, 0.5,\n2,1000\n,,\n".encode("cp1252"),
        b'# comment\n% another\n"1","0.5"\n2,1.0D+03 # note\n',
        b"GHz;T\n1;0,5\n2;1000\n",
        b"GHz T note\n1 0.5 low edge\n2 1000 peak\n",
        b"id,GHz,T\nfirst,1,0.5\nsecond,2,1000\n",
        b"100GHz\n1 0.5\n2 1000\n",
        b"100 GHz channel\n1 .5\r2 +1000\r",
    ],
)
def test_a_table_reads_as_the_clean_one(content):
    Path("table.txt").write_bytes(content)
    assert np.transpose(read_tables(Path("table.txt"))[0].columns).tolist() == [[1, 0.5], [2, 1000]]


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n3 n/a\n",
        "1 2\n3\n",
        "1 2\n3 nan\n",
        "x\n1,5 2,5\n",
        "x\n0 n/a\n1 2\n",
        "x y\nnan 0.1\n1 2\n3 4\n",
        "x,y\n,0.1\n1,2\n3,4\n",
    ],
)
def test_a_damaged_table_names_its_line(content):
    Path("table.txt").write_text(content)
    with pytest.raises(nilcps.InputError, match=r"table\.txt, line 2"):
        read_tables(Path("table.txt"))
