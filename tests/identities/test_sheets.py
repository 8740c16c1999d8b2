"""Subscriber and group files as people save them."""

import asyncio
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nefgate.files.errors import FileError
from nefgate.files.sheets import cells, loading
from nefgate.files.sheets.columns import LAYOUTS
from nefgate.files.sheets.index import build_index
from nefgate.files.sheets.loading import SheetFile
from tests.harness import ROOT

HEADER = "supi,msisdn,external_id\n"
CLEAN = HEADER + "imsi-001010000000001,491701234567,a@x.example\nimsi-262010000000002,,b@x.example\n"
ENTRIES = [
    ("imsi-001010000000001", ["msisdn-491701234567", "extid-a@x.example"]),
    ("imsi-262010000000002", ["extid-b@x.example"]),
]
NOTED = CLEAN.replace("\n", ",Köln\n")

SAME = {
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "a Western code page": NOTED.encode("cp1252"),
    "a Japanese code page": NOTED.replace("Köln", "東京").encode("cp932"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "other headings": CLEAN.replace(HEADER, " IMSI ,MSISDN,External ID\n"),
    "a title": "SUPI list, December\n\n" + CLEAN,
    "empty rows and comments": CLEAN.replace("\nimsi", "\n\n,,\n# lab, second floor\nimsi"),
    "a repeated header": CLEAN + HEADER,
    "another order": "x,external_id,supi,msisdn\n1,a@x.example,001010000000001,491701234567\n"
    "2,b@x.example,262010000000002\n",
    "a note over two lines": NOTED.replace(",Köln\nimsi-262", ',"one\ntwo"\nimsi-262'),
    "bare IMSIs": CLEAN.replace("imsi-", ""),
    "prefixes": CLEAN.replace(",49", ",MSISDN-49").replace(",a@", ",extid-a@").replace("imsi", "IMSI"),
    "an IMSI kept as text": CLEAN.replace("imsi-001010000000001", '="001010000000001"').replace("imsi-", "'"),
    "a word for nothing": CLEAN.replace(",,", ",NULL,"),
    **{
        number: CLEAN.replace("491701234567", f'"{number}"')
        for number in (
            "+49 170 1234567",
            "+49 (0)170 123-4567",
            "0049170/1234567",
            "tel:+49.170.1234567",
            "\u202a+49\u00a0170\u20111234567\u202c",
            "491701234567.0",
            "491,701,234,567",
        )
    },
}

REFUSED = [
    ("imsi-001010000000003,4.917E+11,", "scientific notation (4.917e+11)"),
    ('"2,62011E+14",,', "scientific notation"),
    ("1010000000003,,", "may have lost leading zeros"),
    ("imsi-001010000000003,+49 170 1234567,", "msisdn is also on line 2, with another supi"),
    ("imsi-001010000000003,,b@x.example", "external_id is also on line 3"),
    ("imsi-001010000000003,01701234567,", "national number"),
    ("imsi-001010000000003,4917.5,", "calculation"),
    ("imsi-001010000000003,#N/A,", "not one phone number"),
    ("imsi-001010000000003,,müller@x.example", "outside ASCII"),
    ("imsi-001010000000003,,camera", "name@domain"),
    (",491709999999,", "supi is empty"),
    ("imsi-001010000000003,491,701,234,568,", "6 cells under 3 headings"),
    ('imsi-001010000000003,,"c@x.example\nimsi-001010000000004,,d@x.example', "quotation mark"),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "subscribers.csv"


def index_of(path, content, layout="subscribers"):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return build_index(path, layout)


@pytest.mark.parametrize("name", SAME)
def test_a_file_saved_another_way_gives_the_same_result(path, name):
    assert list(index_of(path, SAME[name]).entries()) == ENTRIES


@pytest.mark.parametrize(("row", "cause"), REFUSED)
def test_what_is_ambiguous_is_refused_with_its_line_and_cause(path, row, cause):
    with pytest.raises(FileError) as refusal:
        index_of(path, f"{CLEAN}{row}\n")
    assert refusal.value.faults[0].line == 4
    assert cause in refusal.value.faults[0].message
    assert "0010100" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (CLEAN.removeprefix(HEADER), "no header row"),
        (CLEAN.replace("msisdn", "msidsn"), "resembles msisdn"),
        (CLEAN.replace("external_id", "MSISDN"), "two columns"),
        (HEADER + "x,,\n" * 50, "not read past line 21"),
        (HEADER + "".join(f"imsi-12345,4917{n:05},\n" for n in range(101)), "filled down"),
    ],
)
def test_a_file_that_is_no_table_of_subscribers_is_refused(path, content, cause):
    with pytest.raises(FileError, match=cause):
        index_of(path, content)


def test_a_subscriber_may_have_several_rows_and_is_found_only_by_a_whole_identifier(path):
    index = index_of(path, CLEAN + "001010000000001,491701234567,c@x.example\nnai-Cam@Realm.example,,d@x\n")
    assert index.external_ids("imsi-001010000000001") == [*ENTRIES[0][1], "extid-c@x.example"]
    assert index.internal_id("extid-d@x") == "nai-Cam@Realm.example"
    assert index.networks == {"00101", "26201", "@realm.example"}
    for other in ("msisdn-49170123456", "imsi-001010000000001", "msisdn-491701234567\textid-a@x.example", ""):
        assert index.internal_id(other) is None


def test_a_group_file_is_read_as_freely(path):
    content = "Groups\r\nInternal Group ID;External Group ID\r\n0A0B0C0D-001-01-AA;extgroupid-f@x\r\n"
    assert (
        index_of(path, content.encode("utf-16"), "groups").internal_id("extgroupid-f@x")
        == "0A0B0C0D-001-01-AA"
    )
    with pytest.raises(FileError, match=":3: internal_group_id is not of the form"):
        index_of(path, content.replace("0A0B0C0D-", ""), "groups")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_example_files_load(layout):
    assert build_index(ROOT / "config" / f"{layout}.csv", layout).rows


PIECES = [
    "imsi-",
    "msisdn-",
    "extid-",
    "EXTID-",
    "+",
    " ",
    "-",
    "'",
    "0",
    "49170",
    "0010100000",
    "a",
    "@x",
    "na",
]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=5).map("".join), min_size=1, max_size=2))
def test_reading_a_column_at_once_agrees_with_reading_each_cell(values):
    for column in LAYOUTS["subscribers"]:
        with suppress(cells.CellError):
            at_once = column.read_all(values)
            try:
                assert at_once == [column.read(value) for value in values]
            except cells.CellError as error:
                pytest.fail(f"only one of them refuses: {error}")


def test_a_large_file_is_indexed_by_another_process_with_the_same_result(path, monkeypatch):
    monkeypatch.setattr(loading, "build_index", None)
    rows = "".join(f"00101{n:010},4917{n:08},u{n}@x.example\n" for n in range(5000))
    path.write_text(HEADER + rows)
    file = SheetFile(path, "subscribers")
    asyncio.run(file.refresh())
    for n in range(5000):
        assert file.index.internal_id(f"msisdn-4917{n:08}") == f"imsi-00101{n:010}"
    path.write_text(f"{HEADER}\n{rows}262010000000001,491700004000,\n")
    with pytest.raises(FileError, match=":5003: this msisdn is also on line 4003"):
        asyncio.run(file.refresh())
    assert file.rows == 5000


def test_a_file_cut_inside_any_row_is_refused_on_reload(path):
    path.write_text(CLEAN)
    file = SheetFile(path, "subscribers")
    asyncio.run(file.refresh())
    for length in range(len(CLEAN)):
        if "\n" in CLEAN[max(length - 1, 0) : length + 1]:
            continue  # between rows, a cut looks like a deletion
        path.write_text(CLEAN[:length])
        with pytest.raises(FileError):
            asyncio.run(file.refresh())
    assert list(file.index.entries()) == ENTRIES
    path.write_text(CLEAN + "imsi-001010000000003,491700000003,c@x.example")
    asyncio.run(file.refresh())
    assert file.rows == 3


def test_a_group_id_cut_to_a_valid_one_is_refused_on_reload(path):
    content = "external_group_id,internal_group_id\nfleet@x,0a0b0c0d-001-01-0001\n"
    path.write_text(content)
    file = SheetFile(path, "groups")
    asyncio.run(file.refresh())
    path.write_text(content[:-3])
    with pytest.raises(FileError, match="half-written"):
        asyncio.run(file.refresh())


def test_a_file_that_changes_while_it_is_read_is_not_used(path, monkeypatch):
    def build_and_append(*arguments):
        index = build_index(*arguments)
        path.write_text(path.read_text() + "\n")
        return index

    monkeypatch.setattr(loading, "build_index", build_and_append)
    path.write_text(CLEAN)
    with pytest.raises(FileError, match="keeps changing"):
        asyncio.run(SheetFile(path, "subscribers").refresh())
