"""A file in a local code page reads as it was typed, or its warning says what settles it."""

import gzip

import pytest

from ratecraft import RatecraftError
from ratecraft.reading.files.encodings import telling_cells
from ratecraft.reading.formats import read_chunks, read_table
from ratecraft.reading.settings import ReadSettings

TOWNS = [
    ("gbk", "北京,上海,深圳"),
    ("big5", "臺北,高雄,新竹"),
    ("shift_jis", "東京,大阪,さいたま"),
    ("cp932", "ﾄｳｷｮｳ,髙崎,札幌"),
    ("euc_jp", "横浜,名古屋,つくば"),
    ("euc_kr", "서울,부산,대구"),
    ("cp874", "กรุงเทพ,เชียงใหม่,ภูเก็ต"),
    ("cp1250", "Łódź,Plzeň,Győr"),
    ("cp1250", "Třebíč,Děčín,Brno"),
    ("iso8859_2", "Łódź,Śrem,Elbląg"),
    ("cp1251", "Москва,Казань,Омск"),
    ("cp1251", "Київ,Львів,Одеса"),
    ("koi8_r", "Москва,Казань,Омск"),
    ("cp866", "Москва,Казань,Омск"),
    ("cp1253", "Αθήνα,Πάτρα,Λάρισα"),
    ("cp1254", "İzmir,Gümüşhane,Muğla"),
    ("cp1254", "İstanbul,Eskişehir,Düzce"),
    ("cp1255", "ירושלים,חיפה,אילת"),
    ("cp1256", "القاهرة,الرياض,دبي"),
    ("cp850", "Liège,Köln,Orléans"),
    ("mac_roman", "Liège,Köln,Orléans"),
]
WESTERN = [
    "Liège,Nîmes,Besançon",
    "Tromsø,Liège,Málaga",
    "Reykjavík,Þórshöfn,Ísafjörður",
    "Hafnarfjörður,München,Mýrdalur,Liège",
    "Ærø,Å,Öland",
    "São Paulo,Maceió,Niterói",
    "L’Haÿ-les-Roses,Œuilly,ÉVRY",
    "£500,€20,½ share",
    "50 m²,Nº 4,20 °C",
    "ŠKODA,Citroën,Coupé",
    "1ª,2º,±5",
    "a – b,“c”,d…",
    "é,à,ç",
    "N°Police,A×B,€€€,«€»,¼+½",
    "µg,×,§ 12",
    "10\xa0000,CO²,4×4",
]


def saved(folder, towns, encoding, header="town"):
    rows = "".join(f"{number},{town}\r\n" for number, town in enumerate(towns.split(",")))
    (folder / "saved.csv").write_bytes(f"claims,{header}\r\n{rows}".encode(encoding))
    return folder / "saved.csv"


def warning(raw):
    (found,) = (item.message for item in raw.findings.items if item.action == "warning")
    assert "data.read.encoding" in found
    return found


@pytest.mark.parametrize(("encoding", "towns"), TOWNS)
def test_three_towns_tell_the_code_page(tmp_path, encoding, towns):
    path = saved(tmp_path, towns, encoding)
    for raw in (read_table(path), *read_chunks(path, ReadSettings())):
        assert raw.frame["town"].tolist() == towns.split(",")
        assert towns.split(",")[0] in warning(raw)
    settled = read_table(path, ReadSettings(encoding=encoding))
    assert (settled.frame["town"].tolist(), settled.findings.items) == (towns.split(","), [])


@pytest.mark.parametrize("cells", [*WESTERN, ",".join(WESTERN)])
def test_western_files_stay_western(tmp_path, cells):
    for some in (cells, *cells.split(",")):
        raw = read_table(saved(tmp_path, some, "cp1252"))
        assert raw.frame["town"].tolist() == some.split(",")


@pytest.mark.parametrize("towns", ["Köln,München,Gießen", "Liège,Côte-d’Or,Lançon,Angoulême"])
def test_no_warning_where_no_other_code_page_makes_sense(tmp_path, towns):
    raw = read_table(saved(tmp_path, towns, "cp1252"))
    assert [item.action for item in raw.findings.items] == ["note"]


@pytest.mark.parametrize(
    ("encoding", "town"), [("cp1250", "Győr"), ("cp1254", "Muğla"), ("cp1257", "Rīga")]
)
def test_a_word_that_could_be_western_is_warned_of(tmp_path, encoding, town):
    assert town.encode(encoding).decode("cp1252") in warning(
        read_table(saved(tmp_path, town, encoding))
    )


def test_names_of_columns_and_late_rows_count(tmp_path):
    assert "Название" in read_table(saved(tmp_path, "a,b", "cp1251", header="Название")).frame
    late = "claims,town\n" + f"0,{'x' * 100}\n" * 12_000 + "1,Москва"
    (tmp_path / "late.gz").write_bytes(gzip.compress(late.encode("cp1251")))
    assert read_table(tmp_path / "late.gz").frame["town"].iloc[-1] == "Москва"


def test_no_cell_is_cut_where_a_block_ends():
    content = "a,北京\n1,上海".encode("gbk")
    for cut in range(len(content)):
        assert telling_cells([content[:cut], content[cut:]]) == "北京 上海".encode("gbk").split()


def test_the_training_files_code_page_is_tried_first(tmp_path):
    for encoding in ("cp1250", "utf-8"):
        (raw,) = read_chunks(saved(tmp_path, "Győr", encoding), ReadSettings(), "cp1250")
        assert raw.frame["town"].tolist() == ["Győr"]


@pytest.mark.parametrize("encoding", ["utf-8", "klingon", "base64"])
def test_a_wrong_setting_names_its_key(tmp_path, encoding):
    with pytest.raises(RatecraftError, match=r"data\.read\.encoding"):
        read_table(saved(tmp_path, "Liège", "cp1252"), ReadSettings(encoding=encoding))
