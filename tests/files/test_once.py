import datetime as dt

from mosaik_tcl.signals import sources
from mosaik_tcl.signals.window import Source, Span


def test_a_file_is_read_once_for_each_content_span_and_setting(tmp_path, monkeypatch):
    opened, real = [], sources.DataFile
    monkeypatch.setattr(sources, "DataFile", lambda *given: opened.append(1) or real(*given))

    def read(folder, values, hour=0, **keys):
        (tmp_path / folder).mkdir(exist_ok=True)
        rows = [f"2031-05-01 0{i}:00,{x},{2 * x}" for i, x in enumerate(values)]
        (tmp_path / folder / "p.csv").write_text("\n".join(["time,a (kW),b (kW)", *rows]))
        source = Source.parse({"file": "p.csv", "column": "a (kW)"} | keys)
        span, notices = Span(dt.datetime(2031, 5, 1, hour), 3600, 900), []
        series = sources.read_series(source, span, tmp_path / folder, notices, as_share="so")
        return series.at(0.0), notices

    first = read("one", [3, 4, 5, 6])
    assert first[0] == 3
    assert "plain number" in first[1][-1]
    assert read("two", [3, 4, 5, 6]) == first
    assert len(opened) == 1
    assert read("one", [7, 4, 5, 6])[0] == 7
    assert read("one", [7, 4, 5, 6], hour=1)[0] == 4
    assert read("one", [7, 4, 5, 6], column="b (kW)")[0] == 14
