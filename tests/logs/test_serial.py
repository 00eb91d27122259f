"""What a microcontroller prints, with or without a serial monitor's stamps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ddc

RNG = np.random.default_rng(0)
DUTY, SPEED = RNG.integers(0, 256, 40), RNG.normal(0, 90, 40).round(2)
BY_NAME = {"inputs": "duty", "outputs": "speed"}
BOOT = [
    "ets Jul 29 2019 12:21:46",
    "rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)",
    "load:0x3fff0030,len:1184",
    "load:0x40078000,len:13160",
    "",
    'Motor test "v1.2, Kp=2.5 Ki=0.1',
    "IP address: 10.0.0.7",
]


def printed(form="duty:{u},speed:{y:.2f}"):
    rows = [form.format(t=25 * k, u=DUTY[k], y=SPEED[k]) for k in range(40)]
    return "\n".join(rows).split("\n")


def stamped(lines, form="{} -> "):
    times = [86399500 + 25 * k for k in range(len(lines))]  # past midnight
    stamps = [str(np.datetime64(time, "ms"))[11:] for time in times]
    return [form.format(stamp) + line for stamp, line in zip(stamps, lines, strict=True)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(lines, saved_as="utf-8", end="\r\n", noise=b"", **keywords):
        path = tmp_path_factory.mktemp("log") / "serial.txt"
        path.write_bytes(noise + (end.join(lines) + end).encode(saved_as))
        return ddc.InputOutputData.from_file(path, **BY_NAME | keywords)

    return read


def assert_clean(data):
    assert_allclose(np.vstack([data.u, data.y]), [DUTY, SPEED], rtol=1e-14)
    assert "in 1 experiment" in repr(data)


@given(
    sep=st.sampled_from([",", ", ", ";", "\t", " ", " | "]),
    colon=st.sampled_from([":", ": ", "=", " = ", ":\t"]),
    unit=st.sampled_from(["", "%", " %"]),
    boot=st.booleans(),
    stamp=st.sampled_from([None, "{} -> ", "{} > ", "[{}] "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
)
def test_pairs_in_any_mix_of_forms(read, sep, colon, unit, boot, stamp, encoding, end):
    form = f"ms{colon}{{t}}{sep}duty{colon}{{u}}{unit}{sep}speed{colon}{{y:.2f}}"
    lines = BOOT * boot + printed(form)
    lines = stamped(lines, stamp) if stamp else lines
    data = read(lines, encoding, end, time="time" if stamp else "ms")
    assert_clean(data)
    assert data.dt == pytest.approx(0.025 if stamp else 25)


@pytest.mark.parametrize(
    "form",
    [
        "duty:{u}\nspeed:{y}",
        ">duty:{u}\n>speed:{y}\n",
        "duty = {u}\nA0: 5, Sensor 2: 7\nspeed = {y}\n# next",
        '{{"duty": {u}, "speed": {y}}}',
        "{t},duty:{u},speed:{y}",
        "Duty (%): {u}  Speed [rad/s]: {y}",
        "mode: auto, duty: {u}, speed: {y} m/s2",
        "duty:{u},speed:{y}\nbattery:3.7",
        "Reading sensors\nduty:{u}\nspeed:{y}\n-----",
        "duty {u} speed {y}",
        "duty:,{u},speed:,{y}",
        "\x1b[0;32mI ({t}) motor: duty={u} speed={y}\x1b[0m",
    ],
)
def test_other_ways_to_print(read, form):
    assert_clean(read(BOOT + printed(form)))


def test_positions_vectors_and_decimal_commas(read):
    assert_clean(read(BOOT + printed(), inputs=0, outputs=1))
    assert_clean(read(printed("duty:{u} gyro:1.5,{y},2.5"), outputs="gyro[1]"))
    commas = [line.replace(".", ",") for line in printed("duty:{u};speed:{y:.2f}")]
    assert_clean(read(commas))
    commas = [line.replace(";", ",") for line in commas]
    with pytest.raises(ddc.DataError, match=r"ambiguous.*decimal="):
        read(commas)
    assert_clean(read(commas, decimal=","))
    with pytest.raises(ddc.DataError, match=r"no column 'pwm'.*'duty', 'speed'"):
        read(printed(), inputs="pwm")


@pytest.mark.parametrize("sep", [",", "\t", ";", " "])
@pytest.mark.parametrize("named", [False, True])
def test_stamps_before_plain_values(read, sep, named):
    lines = stamped(BOOT + [f"duty{sep}speed"] * named + printed(f"{{u}}{sep}{{y:.2f}}"))
    columns = {"time": "time"} if named else {"time": 0, "inputs": 1, "outputs": 2}
    data = read(lines, **columns)
    assert_clean(data)
    assert data.dt == pytest.approx(0.025)


def test_a_board_with_its_own_time(read):
    lines = stamped(printed("time:{t} duty:{u} speed:{y}"))
    assert read(lines, time="time").dt == 25
    assert read(lines, time="stamp").dt == pytest.approx(0.025)


@pytest.mark.parametrize("form", ["duty:{u},speed:{y}", "duty,speed"])
def test_noise_and_half_a_line_at_the_start(read, form):
    lines = ["ed:3.5", *printed(form)] if ":" in form else [form, *printed("{u},{y}")]
    assert_clean(read(lines, noise=b"\xff\xfe\0\x8c\x02l\x18\x12" * 9 + b"\n"))


@pytest.mark.parametrize(
    "line",
    [
        "duty:7,speed:nan",
        "duty:7,speed:ovf",
        "duty:7,spe",
        "duty:7,speed:1#4.50",
        "duty:7,speed:1?",
        "duty:7,speed:1.5duty:8,speed:2.5",
        "Brownout detector was triggered",
    ],
)
def test_a_garbled_line_splits_the_record(read, line):
    lines = printed()
    with pytest.warns(ddc.DDCWarning, match="row 21"):
        data = read([*lines[:20], line, *lines[21:]])
    assert "39 samples in 2 experiments" in repr(data)


@pytest.mark.parametrize(("lost", "samples"), [(40, 38), (41, 39)])
def test_a_lost_line_does_not_shift_the_other_signal(read, lost, samples):
    lines = printed("duty:{u}\nspeed:{y}")
    with pytest.warns(ddc.DDCWarning, match="split"):
        data = read(lines[:lost] + lines[lost + 1 :])
    assert f"{samples} samples in 2 experiments" in repr(data)


def test_a_last_line_that_is_cut_short(read):
    with pytest.warns(ddc.DDCWarning, match="row 41"):
        assert_clean(read(["\n".join([*printed(), "duty:7,speed:1"])], end=""))


def test_labels_between_separators_still_count_as_columns(read):
    assert_clean(read(printed("duty: {u} speed: {y}"), inputs=1, outputs=3))
    assert_clean(read(["duty,speed,note", *printed("{u},{y},mode:2")]))
    assert_clean(read(printed("mode:2,{u},{y},7"), inputs=1, outputs=2))
    with pytest.warns(ddc.DDCWarning, match="arrows included"):
        assert_clean(read(stamped(printed("{u} {y} 7")), inputs=2, outputs=3))
    with pytest.warns(ddc.DDCWarning, match="stamp is column 0"):
        assert_clean(read(stamped(printed("{u},{y},7")), inputs=1, outputs=2))
