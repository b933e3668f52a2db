"""Each paper's set-up, and its claims. docs/papers.md lists what a paper left us to choose."""

from ..thesis.amtt import amtt_study
from ..thesis.astt import astt_study
from ..thesis.dmtt import dmtt_study
from ..thesis.sharing import bita_study, btms_study
from .pcrlb import pcrlb_study
from .pftl import pftl_study
from .rsns import rsns_study
from .selectors import selectors_study
from .tfot import tfot_study

STUDIES = {
    "rsns": rsns_study,
    "pcrlb": pcrlb_study,
    "tfot": tfot_study,
    "pftl": pftl_study,
    "astt": astt_study,
    "selectors": selectors_study,
    "dmtt": dmtt_study,
    "amtt": amtt_study,
    "btms": btms_study,
    "bita": bita_study,
}
