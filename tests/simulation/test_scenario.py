import re
from dataclasses import is_dataclass, replace
from pathlib import Path

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.simulation import settings
from otdoa_app.simulation.scenario import builtin_names, builtin_text, load_scenario
from otdoa_app.simulation.values import readers_of

MANUAL = Path(__file__).parents[2] / "docs" / "scenarios.md"
EPA = 'extends = "epa"\n'
SITE = "[[site]]\nrange_m = 900\nbearing_deg = 0\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_saved_copy_is_the_same_scenario(scenario_of, encoding, newline):
    copy = scenario_of(builtin_text("demo").replace("\n", newline).encode(encoding))
    assert replace(copy, name="demo") == load_scenario("demo")


def test_no_break_spaces_are_spaces(scenario_of):
    assert scenario_of(EPA + "duration_s\xa0=\xa02").duration_s == 2


def test_a_file_overrides_what_it_extends_and_keeps_the_rest(scenario_of):
    scenario = scenario_of('extends = "inband"\nnprs.type = 2\n' + SITE)
    for seed in range(4):
        variant = scenario.for_seed(seed)
        assert (variant.nprs.type, variant.nprs.period_ms) == (2, 160)
        assert variant.layout is None
        assert [site.level_db for site in variant.sites] == [(18, 26)]
    assert len({variant.carrier.sequence_info for variant in scenario.variants}) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "either a [layout] or some [[site]]"),
        ("[layout]\n" + SITE, "not both"),
        ("duration_s = 1,28", "not valid TOML"),
        (b"# caf\xe9", "save the scenario as UTF-8"),
        (b"#" * 2_000_000, "too large"),
        ('extends = "eppa"', "did you mean 'epa'?"),
        (EPA + "duration = 2", "did you mean 'duration_s'?"),
        (EPA + "[reciever]", "did you mean 'receiver'?"),
        (
            EPA + "[channel]\ndoppler = 5",
            "[channel] has no key 'doppler'; did you mean 'doppler_hz'",
        ),
        (EPA + "[channel]\ncolour = 5", "choose from doppler_hz, budget_db"),
        (EPA + "[channel]\nduration_s = 5", "belongs above the first table"),
        (EPA + "doppler_hz = 5", "belongs in [channel]"),
        (EPA + "[[channel]]", "must be one table"),
        ("[site]\npci = 1", "double brackets"),
        (
            EPA + "carrier.freq_hz = 806.2",
            "freq_hz in [carrier] is 806.2; write a number from 100e6",
        ),
        (EPA + 'duration_s = "2"', "without quotes"),
        (EPA + "duration_s = nan", "is nan"),
        (EPA + "duration_s = true", "is True"),
        (EPA + "layout.sites = 4.5", "a whole number"),
        (EPA + "every_site.traffic = 30", "from 0 to 1"),
        (EPA + "every_site.level_db = [1, 2, 3]", "or a range"),
        (EPA + 'every_site.profile = "urban"', 'one of "los", "epa"'),
        (EPA + "every_site.azimuth_deg = []", "1 to 6 values"),
        (EPA + 'nprs.enabled = "no"', "true or false"),
        (EPA + "nprs.bitmap = 111001110", "text in quotes"),
        (EPA + 'nprs.bitmap = "011"', "10 or 40 digits"),
        (EPA + 'nprs.bitmap = "1000010000"', "no subframe"),
        (EPA + "nprs.period_ms = 200", "use one of (160"),
        (EPA + 'nprs.muting_b = ["10", "101"]', "Part B muting"),
        ('extends = "rstd-normal"\nnprs.length_ms = 20', "need period_ms"),
        (EPA + "carrier.plmn = 20601", 'as in "206-01"'),
        (EPA + f"carrier.plmn = {[f'20{n}-001' for n in range(6)]}", "add 3 to sib1_scheduling"),
        ('extends = "town"\nlayout.sites = 3\ncity.speed_m_s = 1', "sites of its own"),
        ('extends = "town"\nchannel.doppler_hz = 3', "the [city] decides doppler_hz"),
        (EPA + "lat = 12", "both lat and lon"),
        (EPA + "lat = 151\nlon = -33", "from -90 to 90"),
        (EPA + "carrier.four_lte_ports = true", "inband-different-pci"),
        (EPA + "carrier.sequence_info = 130", 'needs mode = "inband'),
        ('extends = "inband"\ncarrier.sequence_info = 131', "cannot tell sequence_info 131"),
        ('carrier.mode = "inband-same-pci"\nnprs.period_ms = 160\n' + SITE, "needs Part A"),
        (EPA + "[[variant]]\nlayout.sites = 0", "sites in [layout] is 0"),
        (SITE + "[[site]]\nlat = 5", "[[site]] number 2 needs either lat and lon"),
        ("[[site]]\nlat = 5\nlon = 5", "need the receiver's lat and lon"),
        ("lat = 5\nlon = 50\n[[site]]\nlat = 50\nlon = 5", "km from the centre"),
        (SITE + "pci = 504", "from 0 to 503"),
        (SITE + "pci = [1, 2]", "one of each for every sector"),
        (SITE + "pci = 9\n" + SITE + "pci = 9", "two cells have PCI 9"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_with_its_file(scenario_of, text, message):
    with pytest.raises(OtdoaError, match=f"mine.toml.*{re.escape(message)}"):
        scenario_of(text)


def test_a_name_that_is_no_scenario_gets_a_suggestion(tmp_path):
    with pytest.raises(OtdoaError, match="did you mean 'no-nprs'"):
        load_scenario("no_nprs")
    with pytest.raises(OtdoaError, match="cannot read the scenario"):
        load_scenario(tmp_path)


def test_the_manual_has_every_builtin_and_key_and_its_examples_load(scenario_of):
    manual = MANUAL.read_text(encoding="utf-8")
    records = [value for value in vars(settings).values() if is_dataclass(value)]
    keys = [key for record in records for key in readers_of(record)]
    assert "doppler_hz" in keys
    assert [word for word in keys + builtin_names() if f"`{word}`" not in manual] == []
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert examples
    for example in examples:
        scenario_of(example)
