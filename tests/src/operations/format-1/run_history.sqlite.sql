CREATE TABLE runs (
        id INTEGER PRIMARY KEY AUTOINCREMENT, source_type TEXT NOT NULL, source_id TEXT NOT NULL,
        script_path TEXT NOT NULL, started_at REAL NOT NULL, finished_at REAL, status TEXT NOT NULL, error_text TEXT
    );
INSERT INTO runs VALUES(1,'manual','tick','/srv/plans/p.json',1797833674.3939933777,1797833674.3957235813,'ok',NULL);
INSERT INTO runs VALUES(2,'manual','report','/srv/plans/p.json',1797833674.4295246601,1797833674.4312708377,'error','/srv/plans/p.json: step 0 (AC_break) failed: there is no loop around this step; move it into a loop''s body (line 1)');
CREATE TABLE screenshots (run INTEGER PRIMARY KEY, png BLOB NOT NULL);
PRAGMA user_version = 1;
