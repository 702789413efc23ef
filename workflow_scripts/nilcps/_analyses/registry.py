"""Every analysis, and the plan of a config."""

from nilcps._analyses.bandpowers.plan import BandpowerAnalysis
from nilcps._analyses.channels.plan import ChannelAnalysis
from nilcps._analyses.cib_scan.plan import CibScanAnalysis
from nilcps._analyses.closure.plan import ClosureAnalysis
from nilcps._analyses.coupling.plan import CouplingAnalysis
from nilcps._analyses.cross.plan import CrossAnalysis
from nilcps._analyses.deprojections.plan import DeprojectionAnalysis
from nilcps._analyses.domains.plan import DomainAnalysis
from nilcps._analyses.ensemble.plan import EnsembleAnalysis
from nilcps._analyses.foregrounds.plan import ForegroundAnalysis
from nilcps._analyses.forms.plan import FormAnalysis
from nilcps._analyses.inference.plan import InferenceAnalysis
from nilcps._analyses.likelihood.plan import LikelihoodAnalysis
from nilcps._analyses.maps.plan import MapAnalysis
from nilcps._analyses.output_maps.plan import OutputMapAnalysis
from nilcps._analyses.scans.plan import ScanAnalysis
from nilcps._analyses.stacks.plan import StackAnalysis
from nilcps._analyses.terms.plan import TermAnalysis
from nilcps._checks.early import afresh, checked_setup
from nilcps._checks.inspection import Inspection
from nilcps._config.schema import Config
from nilcps._plan.analysis import Analysis
from nilcps._plan.plan import Plan
from nilcps._setup.metadata import Remember

# In the order of the summary and the report. The first that a run has gives its answer.
ANALYSES: tuple[type[Analysis], ...] = (
    LikelihoodAnalysis,
    InferenceAnalysis,
    BandpowerAnalysis,
    CrossAnalysis,
    StackAnalysis,
    CibScanAnalysis,
    ChannelAnalysis,
    DeprojectionAnalysis,
    ForegroundAnalysis,
    TermAnalysis,
    ClosureAnalysis,
    EnsembleAnalysis,
    DomainAnalysis,
    ScanAnalysis,
    FormAnalysis,
    CouplingAnalysis,
    OutputMapAnalysis,
    MapAnalysis,
)


def plan_of(config: Config, remember: Remember = afresh, solves_weights: bool = True) -> Plan:
    """After every check that needs no job. The workflow and the Python API both start here."""
    wanted = [kind for kind in ANALYSES if kind.is_wanted(config)]
    for kind in wanted:
        kind.check_size(config)
    other_maps = [file for kind in wanted for file in kind.map_files(config)]
    plan = Plan(checked_setup(config, remember, other_maps, solves_weights), ANALYSES)
    inspection = Inspection(plan.config, plan.setup.metadata, remember)
    for analysis in plan.analyses:
        analysis.check(inspection)
    return plan
