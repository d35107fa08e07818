"""Format 2: what it adds to alerts and actions."""

from ringwatch.store.formats.shared import time_text

SCRIPT = f"""
ALTER TABLE _actions ADD COLUMN details TEXT; -- JSON; its fields depend on the kind
ALTER TABLE _rings ADD COLUMN rules TEXT;     -- JSON: the limits in force

ALTER TABLE _alerts ADD COLUMN direction_deg REAL;
ALTER TABLE _alerts ADD COLUMN sizes TEXT;    -- JSON: one for each of the points
ALTER TABLE _alerts ADD COLUMN cause TEXT;
ALTER TABLE _alerts ADD COLUMN guidance TEXT;
ALTER TABLE _alerts ADD COLUMN latched INTEGER NOT NULL DEFAULT 0;
ALTER TABLE _alerts ADD COLUMN change TEXT;
ALTER TABLE _alerts ADD COLUMN latest_value REAL;
ALTER TABLE _alerts ADD COLUMN latest_ms INTEGER;
ALTER TABLE _alerts ADD COLUMN peak_value REAL;
ALTER TABLE _alerts ADD COLUMN peak_ms INTEGER;
ALTER TABLE _alerts ADD COLUMN alarm_ms INTEGER;
ALTER TABLE _alerts ADD COLUMN acknowledged_seen TEXT; -- JSON: the finding that was acknowledged
ALTER TABLE _alerts ADD COLUMN shelved_action_id INTEGER;
ALTER TABLE _alerts ADD COLUMN shelved_until_ms INTEGER;
ALTER TABLE _alerts ADD COLUMN shelved_by TEXT;
ALTER TABLE _alerts ADD COLUMN shelved_reason TEXT;

CREATE TABLE _shelves (       -- one alert, one sensor or, with neither, the whole ring
    action_id INTEGER PRIMARY KEY REFERENCES _actions,
    ring_id INTEGER NOT NULL REFERENCES _rings,
    from_ms INTEGER NOT NULL,
    until_ms INTEGER NOT NULL, -- unshelving brings it forward
    key TEXT,
    seen TEXT                 -- JSON: the finding that was shelved
);

-- A column cannot be added as a key, so this small table is made again with the same rows.
CREATE TABLE _format_1_events AS SELECT rowid AS id, * FROM _alert_events;
DROP TABLE _alert_events;
CREATE TABLE _alert_events (
    alert_id INTEGER NOT NULL REFERENCES _alerts,
    time_ms INTEGER NOT NULL,
    event TEXT NOT NULL,
    level TEXT NOT NULL,
    value REAL,
    message TEXT NOT NULL,
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    live INTEGER NOT NULL DEFAULT 0, -- announced, unlike imported history, back-fill and replays
    alert TEXT                -- JSON: the alert's row just after a live event
);
INSERT INTO _alert_events (id, alert_id, time_ms, event, level, value, message)
SELECT * FROM _format_1_events;
DROP TABLE _format_1_events;
CREATE INDEX _events_by_alert ON _alert_events (alert_id);

UPDATE _alerts SET
    alarm_ms = (
        SELECT min(e.time_ms) FROM _alert_events e
        WHERE e.alert_id = _alerts.id AND e.level = 'alarm'
    ),
    (peak_value, peak_ms) = (
        SELECT e.value, e.time_ms FROM _alert_events e
        WHERE e.alert_id = _alerts.id AND e.value IS NOT NULL
        ORDER BY abs(e.value) DESC, e.id LIMIT 1
    )
WHERE cleared_ms IS NULL;

DROP VIEW alerts;
CREATE VIEW alerts AS
SELECT a.id, r.name AS ring, a.kind, a.level, a.worst_level, a.points, a.channel, a.value,
       a.sigma, a."limit", a.offset, a.message, a.source,
       {time_text("a.raised_ms")} AS raised_at,
       {time_text("a.changed_ms")} AS changed_at,
       {time_text("a.cleared_ms")} AS cleared_at,
       a.acknowledged_by,
       {time_text("a.acknowledged_ms")} AS acknowledged_at,
       a.acknowledged_reason, a.direction_deg, a.cause, a.guidance,
       a.latest_value, {time_text("a.latest_ms")} AS latest_at,
       a.peak_value, {time_text("a.peak_ms")} AS peak_at,
       {time_text("a.alarm_ms")} AS alarm_at,
       {time_text("a.shelved_until_ms")} AS shelved_until, a.shelved_by, a.shelved_reason
FROM _alerts a JOIN _rings r ON r.id = a.ring_id;

DROP VIEW alert_events;
CREATE VIEW alert_events AS
SELECT alert_id AS alert, {time_text("time_ms")} AS time, event, level, value, message, id, live
FROM _alert_events;

DROP VIEW actions;
CREATE VIEW actions AS
SELECT a.id, r.name AS ring, {time_text("a.time_ms")} AS time, a.kind, a.after_epoch, a.who,
       a.reason, a.channel, a.alert_id AS alert, a.outcome, a.details
FROM _actions a JOIN _rings r ON r.id = a.ring_id;
"""
