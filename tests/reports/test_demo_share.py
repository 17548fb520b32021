from datetime import date

from capfirm import backtest, demo_data
from capfirm.reports.demo_share import share_tables
from tests.reports.fleet import golden


def test_the_share_is_explained_by_the_days_own_figures():
    days = [date(2012, 2, 2), date(2012, 2, 3)]
    cloudy, snowy = backtest(golden(count=10), demo_data(), days, causal=False, workers=1)
    lost_eur = [
        day.settlement.accounts["oracle"].total.net_eur
        - day.settlement.accounts["ideal"].total.net_eur
        for day in (snowy, cloudy)
    ]

    [table] = share_tables([cloudy, snowy])

    assert [row[:2] for row in table.rows] == [["Snow days", 1], ["Other days", 1]]
    assert [row[4] for row in table.rows] == list(map(float, lost_eur))
    assert "snow days (3 Feb)" in table.note
    assert f"{lost_eur[0] / sum(lost_eur):.0%} of the loss" in table.note
    assert "no weather forecast: it planned 2 days from its history" in table.note
    assert share_tables([cloudy]) == []
