"""Format 1."""

from ringwatch.store.formats.shared import APPLICATION_ID, time_text

SCRIPT = f"""
CREATE TABLE _notes (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;

CREATE TABLE _rings (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    settings TEXT NOT NULL,   -- the part of the configuration that the results rest on
    latest_epoch_id INTEGER,  -- the last one judged in sequence, so never a back-filled one
    state TEXT                -- the pipeline's memory after that epoch
);

CREATE TABLE _channels (
    id INTEGER PRIMARY KEY,
    ring_id INTEGER NOT NULL REFERENCES _rings,
    name TEXT NOT NULL,
    UNIQUE (ring_id, name)
);

CREATE TABLE _epochs (
    id INTEGER PRIMARY KEY,
    ring_id INTEGER NOT NULL REFERENCES _rings,
    number INTEGER NOT NULL,
    time_ms INTEGER NOT NULL,
    time_trusted INTEGER NOT NULL,
    source TEXT NOT NULL,     -- live, import or backfill
    UNIQUE (ring_id, number)
);
CREATE INDEX _epochs_by_time ON _epochs (ring_id, time_ms, number);

CREATE TABLE _readings (
    epoch_id INTEGER NOT NULL REFERENCES _epochs,
    channel_id INTEGER NOT NULL REFERENCES _channels,
    value REAL,
    spread REAL,
    PRIMARY KEY (epoch_id, channel_id)
) WITHOUT ROWID;

CREATE TABLE _failures (      -- why a reading has no value; without a row it is simply missing
    epoch_id INTEGER NOT NULL REFERENCES _epochs,
    channel_id INTEGER NOT NULL REFERENCES _channels,
    status TEXT NOT NULL,
    detail TEXT,
    PRIMARY KEY (epoch_id, channel_id)
) WITHOUT ROWID;

CREATE TABLE _actions (
    id INTEGER PRIMARY KEY,
    ring_id INTEGER NOT NULL REFERENCES _rings,
    kind TEXT NOT NULL,       -- ack, baseline, replace-sensor or reprocess
    time_ms INTEGER NOT NULL,
    after_epoch INTEGER NOT NULL,
    who TEXT NOT NULL,
    reason TEXT NOT NULL,
    channel TEXT,
    alert_id INTEGER,
    outcome TEXT
);

-- Everything below is derived, and reprocessing rebuilds it.

CREATE TABLE _references (    -- a baseline, and again whenever a channel gets a new zero
    ring_id INTEGER NOT NULL REFERENCES _rings,
    serial INTEGER NOT NULL,
    time_ms INTEGER NOT NULL, -- in force from
    baseline_from_ms INTEGER NOT NULL,
    baseline_to_ms INTEGER NOT NULL,
    baseline_epochs INTEGER NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (ring_id, serial)
);

-- Standard errors depend on which channels took part, not on their values: epochs share them.
CREATE TABLE _precisions (id INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE);
CREATE TABLE _point_errors (
    precision_id INTEGER NOT NULL REFERENCES _precisions,
    point INTEGER NOT NULL,
    sigma_dr_mm REAL NOT NULL,
    sigma_ds_mm REAL NOT NULL,
    covariance_mm2 REAL NOT NULL,
    dr_mm_per_k REAL NOT NULL,
    ds_mm_per_k REAL NOT NULL,
    PRIMARY KEY (precision_id, point)
) WITHOUT ROWID;

CREATE TABLE _solutions (
    epoch_id INTEGER PRIMARY KEY REFERENCES _epochs,
    status TEXT NOT NULL,
    reason TEXT,
    doubts TEXT,              -- JSON: channel -> [cause, offset_mm]
    reference_serial INTEGER,
    noise_factor REAL NOT NULL,
    precision_id INTEGER REFERENCES _precisions,
    warming_k REAL,
    dof INTEGER,
    m0 REAL,
    closure_p REAL,
    moved INTEGER,
    mean_radius_mm REAL,
    sigma_mean_radius_mm REAL,
    ovality_mm REAL,
    sigma_ovality_mm REAL,
    ovality_direction_deg REAL
);

CREATE TABLE _displacements ( -- whole tenths of a micrometre take 3 bytes; a REAL takes 8
    epoch_id INTEGER NOT NULL REFERENCES _epochs,
    point INTEGER NOT NULL,
    dr INTEGER NOT NULL,
    ds INTEGER NOT NULL,
    significant INTEGER NOT NULL,
    PRIMARY KEY (epoch_id, point)
) WITHOUT ROWID;

CREATE TABLE _hours (         -- each hour's extremes, so that years can be drawn at once
    ring_id INTEGER NOT NULL REFERENCES _rings,
    hour INTEGER NOT NULL,
    extremes BLOB NOT NULL,
    PRIMARY KEY (ring_id, hour)
);

CREATE TABLE _alerts (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    ring_id INTEGER NOT NULL REFERENCES _rings,
    key TEXT NOT NULL,
    source TEXT NOT NULL,     -- live, import, backfill or reprocess
    kind TEXT NOT NULL,
    level TEXT NOT NULL,
    worst_level TEXT NOT NULL,
    points TEXT NOT NULL,
    channel TEXT,
    value REAL,
    sigma REAL,
    "limit" REAL,
    offset REAL,
    message TEXT NOT NULL,
    raised_ms INTEGER NOT NULL,
    changed_ms INTEGER NOT NULL,
    cleared_ms INTEGER,
    acknowledged_by TEXT,
    acknowledged_ms INTEGER,
    acknowledged_reason TEXT
);
CREATE INDEX _open_alerts ON _alerts (ring_id) WHERE cleared_ms IS NULL;

CREATE TABLE _alert_events (
    alert_id INTEGER NOT NULL REFERENCES _alerts,
    time_ms INTEGER NOT NULL,
    event TEXT NOT NULL,
    level TEXT NOT NULL,
    value REAL,
    message TEXT NOT NULL
);

CREATE TABLE _outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    urgent INTEGER NOT NULL,
    topic TEXT NOT NULL,      -- below ringwatch/<site>/
    retain INTEGER NOT NULL,
    payload BLOB NOT NULL     -- zlib
);
CREATE INDEX _outbox_lanes ON _outbox (urgent, id);

CREATE VIEW epochs AS
SELECT r.name AS ring, e.number AS epoch, {time_text("e.time_ms")} AS time, e.time_ms,
       e.time_trusted, e.source, s.status, s.reason, s.dof, s.m0, s.closure_p, s.moved,
       s.mean_radius_mm, s.sigma_mean_radius_mm, s.ovality_mm, s.sigma_ovality_mm,
       s.ovality_direction_deg, s.warming_k
FROM _epochs e JOIN _rings r ON r.id = e.ring_id LEFT JOIN _solutions s ON s.epoch_id = e.id;

CREATE VIEW readings AS
SELECT r.name AS ring, e.number AS epoch, {time_text("e.time_ms")} AS time, e.time_ms,
       c.name AS channel, v.value,
       CASE WHEN v.value IS NOT NULL THEN 'ok' ELSE coalesce(f.status, 'missing') END AS status,
       f.detail, v.spread
FROM _rings r JOIN _epochs e ON e.ring_id = r.id
JOIN _channels c ON c.ring_id = r.id
CROSS JOIN _readings v ON v.epoch_id = e.id AND v.channel_id = c.id
LEFT JOIN _failures f ON f.epoch_id = e.id AND f.channel_id = c.id;

CREATE VIEW displacements AS
SELECT r.name AS ring, e.number AS epoch, {time_text("e.time_ms")} AS time, e.time_ms,
       s.status, d.point, d.dr / 1e4 AS dr_mm, d.ds / 1e4 AS ds_mm, p.sigma_dr_mm, p.sigma_ds_mm,
       d.significant,
       round(d.dr / 1e4 - s.warming_k * p.dr_mm_per_k, 4) AS dr_compensated_mm,
       round(d.ds / 1e4 - s.warming_k * p.ds_mm_per_k, 4) AS ds_compensated_mm
FROM _rings r JOIN _epochs e ON e.ring_id = r.id
CROSS JOIN _solutions s ON s.epoch_id = e.id
CROSS JOIN _displacements d ON d.epoch_id = e.id
CROSS JOIN _point_errors p ON p.precision_id = s.precision_id AND p.point = d.point;

CREATE VIEW alerts AS
SELECT a.id, r.name AS ring, a.kind, a.level, a.worst_level, a.points, a.channel, a.value,
       a.sigma, a."limit", a.offset, a.message, a.source,
       {time_text("a.raised_ms")} AS raised_at,
       {time_text("a.changed_ms")} AS changed_at,
       {time_text("a.cleared_ms")} AS cleared_at,
       a.acknowledged_by,
       {time_text("a.acknowledged_ms")} AS acknowledged_at,
       a.acknowledged_reason
FROM _alerts a JOIN _rings r ON r.id = a.ring_id;

CREATE VIEW alert_events AS
SELECT alert_id AS alert, {time_text("time_ms")} AS time, event, level, value, message
FROM _alert_events;

CREATE VIEW actions AS
SELECT a.id, r.name AS ring, {time_text("a.time_ms")} AS time, a.kind, a.after_epoch, a.who,
       a.reason, a.channel, a.alert_id AS alert, a.outcome
FROM _actions a JOIN _rings r ON r.id = a.ring_id;

PRAGMA application_id = {APPLICATION_ID};
"""
