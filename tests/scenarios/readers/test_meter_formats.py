"""The untidy parts of meters' and markets' formats."""

import pytest

from chronogrid.errors import ChronogridWarning, InputError


def channel(suffix, minutes=720, unit="kWh", meter="A1"):
    return f"200,{meter},E1,1,{suffix},N1,M1,{unit},{minutes},"


def day(date, *kwh, quality="A", updated=""):
    return f"300,202403{date:02},{','.join(map(str, kwh))},{quality},,,{updated},"


def test_nem12_changes_its_interval_and_unit(read):
    lines = [channel("E1"), day(1, 12, 24), channel("E1", 360, "Wh"), day(2, 6e3, 0, 0, 18e3)]
    assert read(lines, 8, minutes=360).values.tolist() == [1, 1, 2, 2, 1, 0, 0, 3]


def test_nem12_is_on_the_markets_clock_all_year(read):
    lines = [channel("E1", 60), day(1, *range(24))]
    assert read(lines, 2, at="2024-03-01T05:00", zone="Australia/Sydney").values.tolist() == [4, 5]


def test_nem12s_null_data_are_gaps_and_the_newest_day_counts(read):
    lines = [channel("E1"), day(1, 12, 0, quality="V"), "400,1,1,S14,,", "400,2,2,N,,"]
    lines += [day(2, 36, 36, updated="20240309000000"), day(2, 1, 1, updated="20240303000000")]
    with pytest.raises(InputError, match='line 2: no reading of "E1" from 2024-03-01 12:00'):
        read(lines, 4, minutes=720)
    with pytest.warns(ChronogridWarning, match="filled in"):
        found = read(lines, 4, minutes=720, gaps="interpolate")
    assert found.values.tolist() == [1, 2, 3, 3]
    assert "estimates" in found.notes[0]


def test_nem12_asks_for_the_meter_and_for_one_of_two_loads(read):
    lines = [channel("E1"), day(1, 12, 12), channel("E2"), day(1, 24, 0)]
    lines += [channel("B1", meter="A2"), day(1, 36, 36), "900"]
    with pytest.raises(InputError, match='Set meter to one of "A1", "A2"'):
        read(lines, 1)
    with pytest.raises(InputError, match=r'Set column to one of "E1", "E2", "E1\+E2"'):
        read(lines, 1, meter="A1")
    assert read(lines, 2, minutes=720, meter="a1", column="E1+E2").values.tolist() == [3, 1]
    with pytest.warns(ChronogridWarning, match='"B1" is read, which looks like export'):
        read(lines, 1, meter="A2")


def test_export_does_not_stand_in_for_an_import_whose_unit_is_unknown(read):
    lines = [channel("B1"), day(1, 1, 1), channel("E1", unit="units"), day(1, 2, 2)]
    with pytest.raises(InputError, match="several columns"):
        read(lines, 1)
    with pytest.raises(InputError, match='line 3: "units" is no unit of energy'):
        read(lines, 1, column="E1")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (day(2, 1), "line 3: there are 1 readings"),
        (day(32, 1, 1), 'line 3: "20240332" is not a date'),
        (day(2, 1, "1x"), 'line 3: "1x" is not a number'),
        (channel("E1", unit="kW") + "\n" + day(2, 1, 1), "line 3: the channel changes its unit"),
        ("400,1,3,A,,", "line 3: intervals"),
        ("3000,20240302,1,1,A", "line 3: this record does not follow"),
    ],
)
def test_a_broken_nem12_record_is_named(read, line, message):
    with pytest.raises(InputError, match=message):
        read([channel("E1"), day(1, 1, 1), line], 48)


def entry(own, body, *related):
    links = "".join(f'<link rel="related" href="{one}"/>' for one in related)
    return f'<entry><link rel="self" href="{own}"/>{links}<content>{body}</content></entry>'


def element(name, **fields):
    inside = "".join(f"<e:{key}>{value}</e:{key}>" for key, value in fields.items())
    return f"<e:{name}>{inside}</e:{name}>"


def block(values, seconds=3600, first=1_719_817_200):  # 1 July 2024, 00:00 in California
    readings = "".join(
        element(
            "IntervalReading",
            timePeriod=f"<e:duration>{seconds}</e:duration>"
            f"<e:start>{first + at * seconds}</e:start>",
            value=value,
        )
        for at, value in enumerate(values)
    )
    return f"<e:IntervalBlock>{readings}</e:IntervalBlock>"


def feed(*entries):
    return f'<feed xmlns:e="http://naesb.org/espi">{"".join(entries)}</feed>'


GREEN_BUTTON = [
    entry(
        "T",
        element("LocalTimeParameters", dstOffset=3600, dstStartRule="360E2000", tzOffset=-28800),
    ),
    entry("U/home", element("UsagePoint", ServiceCategory="<e:kind>0</e:kind>")),
    entry("U/gas", element("UsagePoint", ServiceCategory="<e:kind>1</e:kind>")),
    entry("U/home/M/1", "<e:MeterReading/>", "R/out"),
    entry("U/home/M/2", "<e:MeterReading/>", "R/in"),
    entry("U/home/M/3", "<e:MeterReading/>", "R/in"),
    entry("U/gas/M/1", "<e:MeterReading/>", "R/in"),
    entry("U/home/M/1/IntervalBlock/1", block([700, 800, 900])),
    entry("U/gas/M/1/IntervalBlock/1", block([5, 5, 5])),
    entry("U/home/M/2/IntervalBlock/1", block([1_000_000, 2_000_000, 3_000_000])),
    entry("U/home/M/3/IntervalBlock/1", block([9], 86_400)),
    entry("R/in", element("ReadingType", flowDirection=1, powerOfTenMultiplier=-3, uom=72)),
    entry("R/out", element("ReadingType", flowDirection=19, uom=72)),
]


def test_green_button_follows_its_links_and_the_meters_clock(read):
    assert read(feed(*GREEN_BUTTON), 3, at="2024-07-01").values.tolist() == [1, 2, 3]
    eastern = {"at": "2024-07-01T03:00", "zone": "America/New_York", "column": "received"}
    assert read(feed(*GREEN_BUTTON), 3, **eastern).values == pytest.approx([0.7, 0.8, 0.9])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (feed(*GREEN_BUTTON)[:-30], "not complete"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + feed(*GREEN_BUTTON), "plain XML"),
        (feed("<a>" * 60), "above the limit"),
        (feed(block([1])), "no ReadingType"),
        (feed(element("ReadingType", uom=169), block([1])), "no interval readings of electricity"),
        (
            feed(element("ReadingType", uom=72), block(["one"], first=1_709_251_200)),
            'line 1: .*"one"',
        ),
    ],
    ids=["cut", "entity", "deep", "no unit", "gas", "word"],
)
def test_a_green_button_file_that_cannot_be_read_says_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, 1)


def test_edisons_tables_of_import_and_export_need_no_key(read):
    lines = ["Energy Usage Information"]
    for date in ("2024-03-01", "2024-03-02"):
        for flow, kwh in (("Delivered", 0.5), ("Received", 2)):
            lines += ["", f'"Data for period starting: {date} 00:00:00  for 24 hours"']
            lines += [
                f"Energy  {flow} time period,Usage {flow}(Real energy in kilowatt-hours),Quality"
            ]
            lines += [
                f'"{date} {hour:02}:00:00\xa0to\xa0{date} {hour + 1:02}:00:00","{kwh}",""'
                for hour in range(24)
            ]
    assert read(lines, 48).values.tolist() == [0.5] * 48


def test_edisons_columns_of_import_and_export_are_energy(read):
    period = "Energy Consumption time Period"
    lines = [f"Date,{period} Start,{period} End,Delivered,Received"]
    lines += [
        f'"03/14/2024 ","03/14/2024 12:{at:02}AM ","03/14/2024 12:{at + 15}AM ","0.500","0.100"'
        for at in (0, 15, 30)
    ]
    assert read(lines, 3, at="2024-03-14", minutes=15).values.tolist() == [2, 2, 2]


def test_aemos_archive_has_a_row_for_each_region(read):
    lines = ["C,NEMP.WORLD,DVD_DISPATCHPRICE,AEMO,PUBLIC,2024/04/08,09:02:27,1,MONTHLY_ARCHIVE,1"]
    lines += ["I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,INTERVENTION,RRP,LASTCHANGED"]
    lines += [
        f'D,DISPATCH,PRICE,5,"2024/03/01 00:{at:02}:00",1,{region},0,{price + at},'
        f'"2024/03/01 00:{at - 5:02}:03"'
        for at in range(5, 60, 5)
        for region, price in (("NSW1", 100), ("VIC1", -50))
    ]
    lines += ['C,"END OF REPORT",25']
    keys = {"minutes": 5, "quantity": "price"}
    with pytest.raises(InputError, match=r'"REGIONID". Set meter to one of "NSW1", "VIC1"'):
        read(lines, 2, **keys)
    assert read(lines, 2, meter="VIC1", **keys).values == pytest.approx([-0.045, -0.04])


@pytest.mark.parametrize(
    "headings",
    [
        ["Date,ObsTime,StnPres,WS,GloblRad"],
        ["日期,觀測時間(hour)ObsTime,測站氣壓(hPa)StnPres,風速(m/s)WS,全天空日射量(MJ/㎡)GloblRad"],
        [
            "日期,觀測時間(hour),測站氣壓(hPa),風速(m/s),全天空日射量(MJ/㎡)",
            "Date,ObsTime,StnPres,WS,GloblRad",
        ],
    ],
    ids=["English", "both", "two rows"],
)
def test_taiwans_numbered_hours_and_error_codes(read, headings):
    sun = {12: "1.8", 13: "X", 14: "-9.8", 15: "1.8"}
    lines = [f"2024-03-01,{hour:02},1010.2,3.5,{sun.get(hour, '0.00')}" for hour in range(1, 25)]
    keys = {"quantity": "irradiance", "column": "GloblRad", "gaps": "interpolate"}
    assert read(headings + lines, 24, **keys).values[10:16] == pytest.approx([0, *[500] * 4, 0])


def test_a_list_picks_a_meter_and_its_channel(read):
    lines = ["Customer,Channel,time,kW"] + [
        f"{customer},{kind},2024-03-01 0{hour}:00,{customer + len(kind)}"
        for customer in (1, 2)
        for kind in ("GC", "solar")
        for hour in range(3)
    ]
    assert read(lines, 3, meter=[2, "gc"]).values.tolist() == [4, 4, 4]
    with pytest.raises(InputError, match='for each "Channel"'):
        read(lines, 3, meter=2)


def test_a_few_readings_of_a_meters_registers_are_not_taken_for_intervals(read):
    lines = ["time,Import kWh,Export kWh"]
    lines += [f"2024-03-01 0{hour}:00,{6200 + hour},70" for hour in range(7)]
    with pytest.raises(InputError, match="like a meter's running total"):
        read(lines, 6)
    assert read(lines, 6, cumulative=True).values.tolist() == [1] * 6
