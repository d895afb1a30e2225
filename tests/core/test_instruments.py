import pytest

from ddspmm_jax.core.instruments import CODES, PROGRAMS, RANGES, instrument_from_name, slug

NAMES = {
    "violin": ["Violin II", "Vln. 1", "ViolinII", "1st Violins", "Violino primo", "Violon", "ヴァイオリン"],
    "viola": ["Viola", "Vla.", "Bratsche"],
    "cello": ["Violoncello", "Violoncelle", "Vc.", "'Cello 2"],
    "double_bass": ["Double Bass", "DoubleBass", "Contrabass", "Kontrabaß", "Contrebasse", "Contrabajo"],
    "flute": ["Flûte", "Flöte", "FLAUTO I", "Fl.1", "Флейта"],
    "oboe": ["Hautbois", "Oboe d'amore", "Гобой"],
    "clarinet": ["Klarinette in B", "B♭ Clarinet", "Clarinetto in La", "Clarinet in Db"],
    "saxophone": ["Alto Sax", "Tenorsaxophon", "Baritone Saxophone", "saxphone"],
    "bassoon": ["Fagott", "Basson", "Bsn."],
    "trumpet": ["Tromba", "Trompette en Ut", "Piccolo Trumpet"],
    "horn": ["Horn in F", "French Horn", "Corno", "Cor", "Trompa"],
    "trombone": ["Bass Trombone", "Posaune"],
    "tuba": ["Tuba", "Contrabass Tuba"],
    "piano": ["Pianoforte", "Klavier", "Pno.", "Grand Piano", "ピアノ"],
    "harpsichord": ["Cembalo", "Clavecin"],
    "guitar": ["Gitarre", "Chitarra 2"],
    "harp": ["Harfe", "Arpa"],
    "soprano": ["Sopran II", "Mezzo-soprano", "Сопрано"],
    "alto": ["Alto", "Contralto", "Countertenor"],
    "tenor": ["Tenore solo", "Ténor"],
    "bass_voice": ["Bass voice", "Baritone"],
    "voice": ["Singstimme Voice", "Chant", "Soprano, Alto"],
    None: [
        "Soprano Recorder",
        "Bass Guitar",
        "A",
        "",
        "Instrument 1",
        "English Horn",
        "Cor anglais",
        "Viola da gamba",
        "Bass",
        "Violin & Cello",
    ],
}


@pytest.mark.parametrize("instrument", NAMES)
def test_names(instrument):
    assert {name: instrument_from_name(name) for name in NAMES[instrument]} == dict.fromkeys(
        NAMES[instrument], instrument
    )


def test_tables_agree():
    assert set(CODES.values()) <= set(PROGRAMS) == set(RANGES)
    for code, name in CODES.items():
        assert instrument_from_name(code) == instrument_from_name(name) == name


def test_slug():
    assert [slug(text) for text in ("Viola d'amore", "../Ñ é", "二胡", "?")] == [
        "viola_d_amore",
        "n_e",
        "二胡",
        "",
    ]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Piccolo", "flute"),
        ("Flauto piccolo", "flute"),
        ("Piccolo Trumpet", "trumpet"),
        ("Violino piccolo", "violin"),
    ],
)
def test_a_piccolo_is_a_flute_unless_it_is_a_size(text, name):
    assert instrument_from_name(text) == name
