CREATE TABLE events (id INTEGER PRIMARY KEY, ts TEXT NOT NULL,
    event_type TEXT NOT NULL, host_id TEXT NOT NULL, viewer_id TEXT, detail TEXT NOT NULL, row_hash TEXT NOT NULL);
INSERT INTO events VALUES(1,'2026-12-21T06:14:33.836831+00:00','auth_ok','127.0.0.1','1','over tls, direct, with permission for files, plans','9a3ef6083409be7a0b3e2017639d05e241e310c5ca9badd91725f6e6c02fb8a4');
INSERT INTO events VALUES(2,'2026-12-21T06:14:33.839285+00:00','used','127.0.0.1','1','plans','3e6fe0fc48ef92a9ea9ef43dcb50bbf21f696efb5618f7e2d30c14f0afdbfbdb');
INSERT INTO events VALUES(3,'2026-12-21T06:14:33.849704+00:00','session_end','127.0.0.1','1','the other end reports: the session was closed','c96c94050e55e25cb278e2697ebea5e43e915c23b1f869527e9a67da360ec666');
INSERT INTO events VALUES(4,'2026-12-21T06:14:33.873112+00:00','auth_fail','127.0.0.1',NULL,'the secret is wrong, or something is intercepting the connection; check the token, or get the newest code','ad584ea7cfd7cd22c3a981195b9078a87281a8ea9acdecb7083a5fa9e9254788');
PRAGMA user_version = 1;
