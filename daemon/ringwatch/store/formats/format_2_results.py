"""Format 2: what it adds to results."""

from ringwatch.store.formats.shared import time_text


def _mm(units: str) -> str:
    """From tenths of a micrometre. `round(x, 4)` goes through text, and is ten times slower."""
    return f"round({units}) / 1e4"


def _sigma_mm(units: str) -> str:
    """As `_mm`, but quicker, for what is never negative."""
    return f"CAST({units} + 0.5 AS INTEGER) / 1e4"


def _hypot(a: str, b: str) -> str:
    """√(a² + b²) to 1 part in 100,000, by two of Newton's steps: not every SQLite has sqrt()."""
    squares, guess = f"({a} * {a} + {b} * {b})", f"(max({a}, {b}) + 0.34 * min({a}, {b}))"
    better = f"(({guess} + {squares} / {guess}) / 2)"
    return f"CASE WHEN {b} > 0 THEN ({better} + {squares} / {better}) / 2 ELSE {a} END"


def _local(axis: str) -> str:
    """A part of own − a · before − b · after, where all are complex."""
    sign, other = ("-", "ds") if axis == "dr" else ("+", "dr")
    terms = (f"(n.{t}_re * {t}.{axis} {sign} n.{t}_im * {t}.{other})" for t in "ab")
    return _mm(f"d.{axis} - {' - '.join(terms)}")


def _compensated(axis: str) -> str:
    by_coefficient = _mm(f"d.{axis} - 1e4 * s.warming_k * p.{axis}_mm_per_k")
    return f"coalesce(d.{axis}_unexplained / 1e4, {by_coefficient})"


def _sigma_compensated(axis: str) -> str:
    sigma = _sigma_mm(_hypot(f"(1e4 * s.scale * p.sigma_{axis}_mm)", f"s.margin_{axis}"))
    return f"CASE WHEN coalesce(d.dr_unexplained, s.warming_k) IS NOT NULL THEN {sigma} END"


_AXES = ("dr", "ds")
POINT_COLUMNS = {
    **{f"{axis}_mm": f"d.{axis} / 1e4" for axis in _AXES},
    **{f"sigma_{axis}_mm": _sigma_mm(f"1e4 * s.scale * p.sigma_{axis}_mm") for axis in _AXES},
    "significant": "d.significant",
    **{f"{axis}_compensated_mm": _compensated(axis) for axis in _AXES},
    **{f"sigma_{axis}_compensated_mm": _sigma_compensated(axis) for axis in _AXES},
    **{f"local_{axis}_mm": _local(axis) for axis in _AXES},
    **{f"sigma_local_{a}_mm": _sigma_mm(f"1e4 * s.scale * p.sigma_local_{a}_mm") for a in _AXES},
}
"""SQL on `_solutions s`, `_displacements d`, `_point_errors p` and the tables of `NEIGHBOURS`."""
NEIGHBOURS = """LEFT JOIN _neighbours n ON n.ring_id = e.ring_id AND n.point = d.point
LEFT JOIN _displacements a ON a.epoch_id = e.id AND a.point = n.point_before
LEFT JOIN _displacements b ON b.epoch_id = e.id AND b.point = n.point_after"""


SCRIPT = f"""
CREATE TABLE _behaviours (    -- what `learn` found; never recomputed
    action_id INTEGER PRIMARY KEY REFERENCES _actions,
    json TEXT NOT NULL
);

CREATE TABLE _neighbours (    -- local = own - a * before - b * after, each as dr + i ds
    ring_id INTEGER NOT NULL REFERENCES _rings,
    point INTEGER NOT NULL,
    point_before INTEGER NOT NULL,
    point_after INTEGER NOT NULL,
    a_re REAL NOT NULL,
    a_im REAL NOT NULL,
    b_re REAL NOT NULL,
    b_im REAL NOT NULL,
    PRIMARY KEY (ring_id, point)
) WITHOUT ROWID;

CREATE TABLE _imports (
    id INTEGER PRIMARY KEY,
    ring_id INTEGER NOT NULL REFERENCES _rings,
    time_ms INTEGER NOT NULL,
    files TEXT NOT NULL,      -- JSON
    withdrawn_by INTEGER REFERENCES _actions
);
ALTER TABLE _epochs ADD COLUMN import_id INTEGER;

CREATE TABLE _completions (   -- readings that an import added to an earlier import's epoch
    epoch_id INTEGER NOT NULL REFERENCES _epochs,
    import_id INTEGER NOT NULL REFERENCES _imports,
    channel_ids TEXT NOT NULL, -- JSON
    PRIMARY KEY (epoch_id, import_id)
) WITHOUT ROWID;

CREATE TABLE _thinned (       -- days that are archived, and how many of their epochs were kept
    ring_id INTEGER NOT NULL REFERENCES _rings,
    day INTEGER NOT NULL,
    epochs INTEGER NOT NULL,
    PRIMARY KEY (ring_id, day)
) WITHOUT ROWID;

ALTER TABLE _rings ADD COLUMN thresholds TEXT;       -- JSON: those of the latest epoch

ALTER TABLE _precisions ADD COLUMN pattern BLOB;     -- float32: each channel's σ, over the scale
ALTER TABLE _precisions ADD COLUMN unstable TEXT;    -- JSON: the points outside the datum `stable`
ALTER TABLE _point_errors ADD COLUMN sigma_local_dr_mm REAL;
ALTER TABLE _point_errors ADD COLUMN sigma_local_ds_mm REAL;

ALTER TABLE _solutions ADD COLUMN scale REAL NOT NULL DEFAULT 1; -- multiplies _point_errors' σ
ALTER TABLE _solutions ADD COLUMN sigma_dof INTEGER;
ALTER TABLE _solutions ADD COLUMN margin_dr INTEGER; -- what compensating adds to σ, in 0.1 µm
ALTER TABLE _solutions ADD COLUMN margin_ds INTEGER;
ALTER TABLE _solutions ADD COLUMN compensation BLOB; -- float32: both margins, then the conditions
ALTER TABLE _solutions ADD COLUMN radius_unexplained_mm REAL;  -- these only with a learnt model
ALTER TABLE _solutions ADD COLUMN ovality_unexplained_mm REAL;
ALTER TABLE _displacements ADD COLUMN dr_unexplained INTEGER;
ALTER TABLE _displacements ADD COLUMN ds_unexplained INTEGER;

ALTER TABLE _hours ADD COLUMN local BLOB;            -- float16: the largest local movement

DROP VIEW displacements;
CREATE VIEW displacements AS
SELECT r.name AS ring, e.number AS epoch, {time_text("e.time_ms")} AS time, e.time_ms,
       s.status, d.point, {", ".join(f"{sql} AS {name}" for name, sql in POINT_COLUMNS.items())}
FROM _rings r JOIN _epochs e ON e.ring_id = r.id
CROSS JOIN _solutions s ON s.epoch_id = e.id
CROSS JOIN _displacements d ON d.epoch_id = e.id
CROSS JOIN _point_errors p ON p.precision_id = s.precision_id AND p.point = d.point
{NEIGHBOURS};
"""
