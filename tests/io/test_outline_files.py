import numpy as np
import pytest

import rbfpde as rp
from rbfpde.io.formats.outline import read_outline

VERTICES = np.array([(0, 0), (2.5, -0.25), (2, 1.5), (0, 1)])


def table(layout, separator="\n"):
    return separator.join(layout.format(x=x, y=y, i=i + 1) for i, (x, y) in enumerate(VERTICES)) + "\n"


CLEAN = table("{x},{y}")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(("x,y\n" + CLEAN).encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("Träger, Entwurf 2\n" + CLEAN).encode("cp1252"),
        "NACA 2412\n" + table("  {x:.5f}   {y: .5f}", "\r\n"),
        "4412 airfoil\n" + table("{x}\t{y}", "\r"),
        "sep=;\nx [m];y [m]\n;\n" + table("{x};{y};", "\n\n").replace(".", ","),
        table("{x} {y}").replace(".", ","),
        table("{x}\t{y}").replace(".", ","),
        table('"{x:.2f}"|"{y:.2f}"').replace(".", ",").replace("|", ","),
        "# made by hand\n" + table("{x}, {y}  # a corner", "\n% and\n"),
        "# y x\n" + table("{y} {x}"),
        "Name,wing\nChord,100\n\nid,Y (mm),X (mm),note\n" + table("{i},{y},{x},a corner"),
        ",x,y\n" + table("{i},{x},{y}"),
        ",,\n,x,y\n" + table(",{x},{y}"),
        "x y\nmm mm\n" + table("{x:E} {y:E}").replace("E", "D").replace("-", "\u2212") + "END\n",
        "4\n" + table("{x} {y} 7"),
        "x,,y\n" + table("{x},,{y}"),
        "\tx\ty\n" + table("{i}\t{x}\t{y}"),
        table("{i} {x} {y}"),
    ],
    ids=lambda content: repr(content[:25]),
)
def test_every_spelling_gives_the_same_vertices(content):
    np.testing.assert_array_equal(
        read_outline(content if isinstance(content, bytes) else content.encode()), VERTICES
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("2.0,1.5", "2.0,"), "line 3"),
        (CLEAN.replace("2.0,1.5", "2.0,nan"), "line 3"),
        (CLEAN.replace("2.0,1.5", "#N/A,#N/A"), "line 3"),
        (CLEAN.replace("0.0,0.0", "0.O,0.0"), "line 1"),
        (CLEAN + "0.5", "line 5"),
        (table("{x}\t{y}").replace("0.0", "", 1), "line 1"),
        ("about " + CLEAN, "line 1"),
        (CLEAN.replace(".", ","), "line 1.*semicolons"),
        ("x,y\n" + CLEAN.replace(".", ","), "line 2.*semicolons"),
        ("0;0\n1.000;0\n1.000;500\n", "line 2.*ambiguous"),
        ("0;0\n1,5;0\n1.5;2,5\n", "line 3.*decimal mark"),
        (table("{x},{y},{x}"), "line 2.*flat"),
        (CLEAN + "0,0\n\n1,0.2\n1.2,0.2\n1,0.4\n", "line 5.*one outline"),
        ("0,0\n1,1\n", "at least 3"),
        ("0,0\n1,1\n1,0\n0,1\n", "cross"),
    ],
)
def test_doubt_is_an_error_that_names_the_line(read_as, text, cause):
    with pytest.raises(rp.GeometryError, match=rf"bad\.csv: .*{cause}"):
        read_as("bad.csv", text)


def test_selig_and_lednicer_files_give_the_same_airfoil(read_as):
    x = np.linspace(0, 1, 11)
    upper, lower = ([f" {a:.6f} {height * a * (1 - a):.6f}" for a in x] for height in (0.4, -0.2))
    selig = ["WING 10", *upper[::-1], *lower[1:]]
    lednicer = ["WING 10", " 11.  11.", "", *upper, "", *lower]
    for lines in (selig, lednicer, upper + lower):
        domain = read_as("wing.dat", "\n".join(lines))
        assert domain.measure == pytest.approx(np.trapezoid(0.6 * x * (1 - x), x))
        assert domain.boundary_names == ("boundary",)
    with pytest.raises(rp.GeometryError, match=r"line 2.*cut off"):
        read_as("wing.dat", "\n".join(lednicer[:-3]))
