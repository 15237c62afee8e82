import pytest

from decoder_server.blocks.formats.table.points import read_space
from decoder_server.errors import UserError

SPACE = {"pinch": [-1, 0.5], "café": [0.25, 2]}
PLAIN = "label,x,y\npinch,-1,0.5\ncafé,0.25,2\n"

FORMS = {
    "plain": PLAIN.encode(),
    "no header": "pinch,-1,0.5\ncafé,0.25,2".encode(),
    "mark and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "title and total": f"My grips\n\n{PLAIN}Total,-0.75,2.5\n".encode(),
    "row numbers": ",label,x,y\n0,pinch,-1,0.5\n1,café,0.25,2\n".encode(),
    "columns reordered": "Y,X,Label\n0.5,-1,pinch\n2,0.25,café\n".encode(),
    "remarks": "label,x,y,remark\npinch,-1,0.5,weak\ncafé,0.25,2,\n".encode(),
    "padding": PLAIN.replace("pinch", " pinch\0").encode(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "space.csv"


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_a_table_is_read_however_it_was_saved(path, content):
    path.write_bytes(content)
    assert read_space(path) == SPACE


def test_an_assumed_code_page_is_said(path):
    path.write_bytes(PLAIN.encode("cp1252"))
    notes = []
    assert read_space(path, note=notes.append) == SPACE
    assert "--encoding" in notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "has no points"),
        ("x,y\n1,0\n0,1\n", "no column of labels"),
        ("label,x,y\n,1,0\n,0,1\n", "line 2 has no label"),
        (f"{PLAIN}fist,n/a,1\n", "line 4: 'n/a' is not a number"),
        (f"{PLAIN}fist,1\n", "line 4: a coordinate is missing"),
        (f"{PLAIN}pinch,1,1\n", "a second point"),
        ("a;1,5;2.5\nb;1;2\n", "decimal mark in doubt"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(path, text, words):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(UserError, match=words):
        read_space(path)
