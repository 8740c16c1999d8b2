"""Other systems' exports of subscribers, and what `check` says of them."""

import zipfile

import pytest

from nefgate.files.errors import FileError
from nefgate.files.sheets.index import build_index
from tests.harness import Gateway

IMSI, NUMBER, NAME = "310260000000001", "msisdn-15555550101", "extid-cam@x.example"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "s.csv").write_text(text)
        return build_index(tmp_path / "s.csv", "subscribers")

    return read


def workbook(path, **sheets):
    """The least that makes an .xlsx. A number is stored as one, as Excel does."""
    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def cell(value):
        return f"<c><v>{value:.14E}</v></c>" if isinstance(value, int) else f'<c t="str"><v>{value}</v></c>'

    with zipfile.ZipFile(path, "w") as book:
        listed = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
        book.writestr("xl/workbook.xml", f'<workbook xmlns:r="{office}"><sheets>{listed}</sheets></workbook>')
        link = f'<Relationship Id="{{0}}" Type="{office}/worksheet" Target="worksheets/{{0}}.xml"/>'
        book.writestr(
            "xl/_rels/workbook.xml.rels",
            f"<Relationships>{''.join(map(link.format, sheets))}</Relationships>",
        )
        main = f'<Relationship Id="a" Type="{office}/officeDocument" Target="xl/workbook.xml"/>'
        book.writestr("_rels/.rels", f"<Relationships>{main}</Relationships>")
        for name, rows in sheets.items():
            data = "".join(f'<row r="{n}">{"".join(map(cell, row))}</row>' for n, row in enumerate(rows, 3))
            book.writestr(
                f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{data}</sheetData></worksheet>"
            )
    return path


@pytest.mark.parametrize(
    "heading", ["Phone Number", "MDN", "Primary MSISDN", "MSISDN (E.164)", "Mobile no.", "GPSI"]
)
def test_numbers_are_read_under_the_usual_headings(read, heading):
    index = read(f"IMSI,{heading},External ID\n{IMSI},+1 (555) 555-0101,cam@x.example\n")
    assert (index.external_ids(f"imsi-{IMSI}"), index.doubts) == ([NUMBER, NAME], [])


def test_a_gpsi_is_of_either_kind(read):
    assert read(f"supi,gpsi\n{IMSI},{NUMBER}\n{IMSI},{NAME}\n").external_ids(f"imsi-{IMSI}") == [NUMBER, NAME]


def test_a_second_number_is_read_but_not_a_former_one_or_a_contact(read):
    others = "15555550102,15555550103,15555550104"
    index = read(f"imsi,msisdn,Secondary MSISDN,Old MSISDN,Phone\n{IMSI},{NUMBER},{others}\n")
    assert index.external_ids(f"imsi-{IMSI}") == [NUMBER, "msisdn-15555550102"]
    assert index.summary.endswith('ignores "Old MSISDN", "Phone"')
    assert len(index.doubts) == 2


@pytest.mark.parametrize(
    ("heading", "number"),
    [
        ("msisdn", "(555) 555-0101"),
        ("msisdn", "555-555-0101"),
        ("msisdn", "555 555 0101"),
        ("gpsi", "555.555.0101"),
        ("Phone", "(11) 91234-5678"),
        ("MDN", "5555550101"),
    ],
)
def test_a_number_without_its_country_code_is_refused(read, heading, number):
    with pytest.raises(FileError, match=r":2: .* national number; begin with \+"):
        read(f"imsi,{heading}\n{IMSI},{number}\n{IMSI},15555550102\n")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"imsi,Rufnummer,external_id\n{IMSI},15555550101,a@b\n", '"Rufnummer", is ignored, but seems'),
        (f"imsi,msisdn\n{IMSI},5555550101\n", "lack their country code"),
        (f"imsi,msisdn\n{IMSI},\n", "other columns are empty"),
        ("imsi,msisdn\n", "lists no subscribers"),
    ],
)
def test_what_may_be_a_mistake_is_remarked_on(read, text, words):
    (doubt,) = read(text).doubts
    assert words in doubt


def test_harmless_extras_are_not(read):
    extras = "490154203237518,8901260000000000001,2026-01-31,a@b.example,7"
    assert read(f"imsi,msisdn,IMEI,SIM,Since,E-mail,Plan\n{IMSI},{NUMBER},{extras}\n").doubts == []


def test_a_workbook_is_read_and_its_faults_have_their_rows(tmp_path):
    path, rows = tmp_path / "s.xlsx", [["IMSI", "MSISDN"], [IMSI, 15555550000]]
    index = build_index(workbook(path, Notes=[["Hello"]], SIMs=rows), "subscribers")
    assert (index.internal_id("msisdn-15555550000"), "'SIMs'" in index.summary) == (f"imsi-{IMSI}", True)
    for sheets, words in [
        ({"SIMs": [*rows, [1010000000000, ""]]}, ":5: supi has 13 digits"),
        ({"A": rows, "B": rows}, "sheets 'A' and 'B'"),
    ]:
        with pytest.raises(FileError, match=words):
            build_index(workbook(path, **sheets), "subscribers")
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(FileError, match="no workbook that can be read"):
        build_index(path, "subscribers")


def test_check_names_the_columns_an_empty_list_and_a_host_that_the_certificate_lacks(tmp_path):
    subscribers = "IMSI,Phone Number,Plan\n"
    result = Gateway(tmp_path, subscribers=subscribers, api_root="https://nef.example").run("check")
    assert result.returncode == 0
    assert (
        'subscribers.csv: 0 rows; uses "IMSI" as supi, "Phone Number" as msisdn; ignores "Plan"'
        in result.stdout
    )
    assert "subscribers.csv: lists no subscribers" in result.stderr
    assert "server.crt: does not name nef.example, the host of api_root" in result.stderr
