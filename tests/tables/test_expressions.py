"""Expressions compute what NumPy does, and no text makes one do anything else."""

import re
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fyinv.errors import InputError
from fyinv.tables.expressions import Expression
from fyinv.tables.table import read_table

NAN = np.nan
TEXT = """a,b,ic.gc,class,mode,member,when
1,4,10,1,car,yes,2024-02-29 08:30
2,NA,20,2,Bus,no,2024-03-03 23:00
-3,0,30,3,NA,yes,
"""


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("expressions") / "t.csv"
    path.write_text(TEXT)
    return read_table(path)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a * (class == 2) / 100", [0, 0.02, 0]),
        ("-a ** 2 + 7 // 2 + 7 % 4", [5, 2, -3]),
        ("log(`ic.gc` / 10)", np.log([1, 2, 3])),
        ("a / b", [0.25, NAN, NAN]),
        ("b ** 0", [1, NAN, 1]),
        ("0 < a <= 1", [1, 0, 0]),
        ("a != 2 and class in (1, 3)", [1, 0, 1]),
        ("a NOT IN [1, -3]", [0, 1, 0]),
        ("a / 10 + 0.2 == 0.3", [1, 0, 0]),
        ("b > 1 or a == 2", [1, 1, 0]),
        ("b > 1 and a == 2", [0, NAN, 0]),
        ("not b", [0, NAN, 1]),
        ("mode == 'bus'", [0, 1, NAN]),
        ("mode != 'NA'", [1, 1, 0]),
        ("member * (member == 'true') + (member == TRUE)", [2, 0, 2]),
        ("where(missing(b), 9, b)", [4, 9, 0]),
        ("log(b) if b > 0 else 0", [np.log(4), NAN, 0]),
        ("min(a, 1, class) + max(a, 0) + abs(a) + round(a / 2)", [4, 6, -2]),
        ("where(a > 1, 'high', mode)", ["car", "high", ""]),
        ("year(when) * 100 + month(when)", [202402, 202403, NAN]),
        ("weekday(when) * 1e4 + day(when) * 100 + hour(when)", [42908, 70323, NAN]),
        ("when >= '2024-03-01'", [0, 1, NAN]),
        ("floor(when - '2024-02-28')", [1, 4, NAN]),
    ],
)
def test_values(table, text, values):
    found = Expression(text).evaluate(table)
    assert found.tolist() == (values if found.dtype == object else pytest.approx(list(values), nan_ok=True))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ic.gc", "between backticks"),
        ("a ^ 2", "write a power as **"),
        ("a = 1", "write == to compare"),
        ("a > 1 & b > 1", "write and"),
        ("a * 0,5", "a number has a decimal point"),
        ("ln(a)", "there is no function 'ln'"),
        ("log(a, 2)", "log takes 1 arguments, not 2"),
        ("mode * 2", "'mode' holds words"),
        ("a * 'b'", "Backticks quote a column's name"),
        ("month(a)", "month needs dates"),
        ("(a", "not a valid expression"),
        ("-" * 101 + "a", "limit of 100 levels"),
        ("a+" * 2000 + "a", "limit of 4,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_explained(table, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Expression(text).evaluate(table)


TREES = st.recursive(
    st.sampled_from(["a", "c", "0.5", "3"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["abs", "-"]), inner)
    ),
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(TREES)
def test_arithmetic_is_pythons(table, text):
    expected = eval(text, {"a": np.array([1, 2, -3.0]), "c": np.array([1, 2, 3.0])})
    np.testing.assert_allclose(Expression(text.replace("c", "class")).evaluate(table), expected + np.zeros(3))


PIECES = (
    "a b mode when member `ic.gc` ` ' 'x' '2024-01-01' '' 0 1e999 .5 ( ( ) ) [ ] , + - * ** / // % < == != in not and "
    "or if else is log( where( missing( round( min( year( hour( . : lambda __import__ \\ \0 # ٣ é _0 <<"
)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.sampled_from(PIECES.split()), max_size=7), st.sampled_from(["{}", "a {} b", "where(a, {}, 1) == b"]))
def test_any_text_gives_values_or_a_clear_error(table, pieces, frame):
    with suppress(InputError):
        assert len(Expression(frame.format(" ".join(pieces))).evaluate(table)) == 3


CAPPED = """
import resource, sys
from fyinv.errors import InputError
from fyinv.tables.expressions import Expression
from fyinv.tables.table import read_table

table = read_table("t.csv")
Expression("where(mode == 'car', a, day(when)) + 1").evaluate(table)
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2**27,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 5,) * 2)
events = []
sys.addaudithook(lambda event, _: events.append(event))
for text in sys.argv[1:]:
    try:
        print(Expression(text).evaluate(table).dtype)
    except InputError:
        print("refused")
print(sorted(event for event in set(events) if event.startswith(("open", "import", "exec", "os.", "subprocess"))))
"""
BEYOND_THE_LANGUAGE = [
    *("a.real", "(a).__class__", "'x'.upper()", "__import__('os')", "open('t.csv')", "eval('1')", "a[0]", "log(*a)"),
    *("(lambda: 1)()", "[x for x in a]", "f'{a}'", "(x := 1)", "log(a)(a)", "'x' * 10 ** 10", "1 << 10 ** 10"),
    *(
        "(" * 1990 + "a" + ")" * 1990,
        "-" * 3999 + "a",
        "not " * 999 + "a",
        "a**" * 1300 + "a",
        "a if a else " * 300 + "a",
    ),
]
HUGE = ["9 ** 9 ** 9 ** 9", "9" * 4000, "round(a, 1e300)", "year(1e300)", "a in (" + "1," * 1990 + ")"]


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_nothing_reaches_an_attribute_an_import_or_a_file_or_hangs(tmp_path):
    (tmp_path / "t.csv").write_text(TEXT)
    command = [sys.executable, "-c", CAPPED, *BEYOND_THE_LANGUAGE, *HUGE]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout.splitlines() == ["refused"] * len(BEYOND_THE_LANGUAGE) + ["float64"] * len(HUGE) + ["[]"], (
        done.stderr
    )
