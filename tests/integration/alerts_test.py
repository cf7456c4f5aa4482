"""The example rules, under `promtool test rules`: each fires when it should, and only then."""

import json
import re
from pathlib import Path

import pytest
from scraping import metrics

RULES = Path("docs/examples/alerts.yml").absolute()


def waits_of(seconds):
    """One a minute, in the buckets that the dashboard really serves."""
    def series(served):
        bounds = re.findall(r'fairlock_wait_seconds_bucket{lock="L",le="(.+?)"}', " ".join(served))
        return {'wait_seconds_count{lock="L"}': "0+1x240",
                **{f'wait_seconds_bucket{{lock="L",le="{bound}"}}':
                   f"0+{int(seconds <= float(bound))}x240" for bound in bounds}}
    return series


def requests(last_success="0x240", **values):
    return {'last_success_timestamp_seconds{lock="L"}': last_success,
            **{f'requests_total{{lock="L",outcome="{outcome}"}}': each
               for outcome, each in {"ok": "0x240", **values}.items()}}


def active(kind):
    return {f'finding_active{{lock="L",kind="{kind}"}}': "0x200 1x40"}


CASES = [
    (waits_of(18), None),
    (waits_of(59), None),
    (waits_of(61), "LongWaits"),
    (waits_of(100000), "LongWaits"),
    (active("long_hold"), "LongHold"),
    (active("stopped_holder"), "Stuck"),
    (requests(failed="0x200 1x40"), "JobsFailing"),
    (requests(failed="0x200 1x40", ok="0x220 1x20", last_success="0x220 13200x20"), None),
    (requests(failed="0x10 1x230"), None),
    (requests(busy="0+1x240"), "JobsSkipped"),
    (requests(busy="0+1x240", ok="0+1x240"), None),
    ({'findings_total{lock="L",kind="overlap"}': "0x239 1"}, "ExclusionBroken"),
    ({'consistent{lock="L"}': "1x200 0x40"}, "Unrepaired"),
    ({'consistent{lock="L"}': "1x235 0x5"}, None),
    ({"namespace_unaudited_intervals_total": "0x235 7x5"}, "AuditIncomplete"),
    ({"daemon_up": "1x200 0x40"}, "DaemonDown"),
]


def test_every_rule_has_a_case():
    assert set(re.findall(r"alert: Fairlock(\w+)", RULES.read_text())) == {
        alert for _, alert in CASES if alert}


@pytest.mark.parametrize("series, alert", CASES)
def test_just_that_alert_fires(world, series, alert):
    world.daemon()
    world.cli("run", "L", "true")
    served = metrics(world.dashboard())
    series = series(served) if callable(series) else series
    assert {f"fairlock_{name}" for name in series} <= set(served)
    firing = [{"labels": f'{{alertname="Fairlock{alert}"}}', "value": 1}] if alert else []
    (world.scratch / "case.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [{
        "interval": "1m",
        "input_series": [{"series": f"fairlock_{name}", "values": values}
                         for name, values in series.items()],
        "promql_expr_test": [{"expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                              "eval_time": "240m", "exp_samples": firing}]}]}))
    world.call("promtool", "test", "rules", "case.yml")
