-- Format 1 of the PostgreSQL store. Each function is one statement for its caller, so a node that stops half-way holds no lock.

CREATE SCHEMA IF NOT EXISTS commutant;

CREATE TABLE commutant.format (version integer NOT NULL);
INSERT INTO commutant.format VALUES (1);

-- A node lives while its lease lasts, by the database's clock, and while a session holds the advisory lock of its id.
CREATE TABLE commutant.nodes (
    id bigint PRIMARY KEY,
    url text NOT NULL,
    certificate bytea,
    expires timestamptz NOT NULL,
    -- The version of the settings that it has put in force.
    settings bigint NOT NULL
);

-- A name that starts with _ is the runtime's own, and has no owner.
CREATE TABLE commutant.spaces (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text COLLATE "C" NOT NULL UNIQUE,
    owner bigint REFERENCES commutant.nodes ON DELETE SET NULL,
    -- Rises each time that the space is opened.
    fence bigint NOT NULL DEFAULT 0,
    seq bigint NOT NULL DEFAULT 0,
    -- The last record that the log no longer has, and all the bytes ever logged.
    forgotten bigint NOT NULL DEFAULT 0,
    logged bigint NOT NULL DEFAULT 0
) WITH (fillfactor = 50);
CREATE INDEX ON commutant.spaces (owner);
INSERT INTO commutant.spaces (name) VALUES ('_settings'), ('default');

CREATE TABLE commutant.data (
    space bigint NOT NULL,
    key bytea NOT NULL,
    value bytea NOT NULL,
    PRIMARY KEY (space, key)
) WITH (fillfactor = 70);

-- One row for each group. Each record in it is its length, in four little-endian bytes, and then its changes.
CREATE TABLE commutant.log (
    space bigint NOT NULL,
    last bigint NOT NULL,
    first bigint NOT NULL,
    logged bigint NOT NULL,
    records bytea NOT NULL,
    PRIMARY KEY (space, last)
);
ALTER TABLE commutant.log ALTER records SET STORAGE EXTERNAL;

CREATE FUNCTION commutant.durably() RETURNS text LANGUAGE sql AS $$
    SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'
$$;

-- Commits the records after `known` up to `through`, unless the space has been opened again since `held`.
CREATE FUNCTION commutant.commit(
    target bigint, held bigint, known bigint, through bigint, payload bytea, retention bigint,
    lows bytea[], highs bytea[], deleted bytea[], keys bytea[], contents bytea[]
) RETURNS boolean LANGUAGE plpgsql SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    total bigint;
    step bigint := greatest(retention / 8, 1);
BEGIN
    UPDATE commutant.spaces SET seq = through, logged = logged + length(payload)
        WHERE id = target AND fence = held AND seq = known RETURNING logged INTO total;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    PERFORM commutant.durably();
    INSERT INTO commutant.log VALUES (target, through, known + 1, total, payload);
    FOR i IN 1 .. cardinality(lows) LOOP
        DELETE FROM commutant.data WHERE space = target AND key >= lows[i] AND key < highs[i];
    END LOOP;
    FOR i IN 1 .. cardinality(deleted) LOOP
        DELETE FROM commutant.data WHERE space = target AND key = deleted[i];
    END LOOP;
    INSERT INTO commutant.data SELECT target, * FROM unnest(keys, contents)
        ON CONFLICT (space, key) DO UPDATE SET value = excluded.value;
    IF total > retention - step AND total / step > (total - length(payload)) / step THEN
        WITH gone AS (
            DELETE FROM commutant.log WHERE space = target AND logged <= total - (retention - step) RETURNING last
        )
        UPDATE commutant.spaces SET forgotten = greatest(forgotten, (SELECT max(last) FROM gone)) WHERE id = target;
    END IF;
    RETURN true;
END $$;

-- Stores or, given null, removes a setting.
CREATE FUNCTION commutant.put_setting(setting bytea, content bytea) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    target bigint;
BEGIN
    PERFORM commutant.durably();
    UPDATE commutant.spaces SET seq = seq + 1 WHERE name = '_settings' RETURNING id INTO target;
    DELETE FROM commutant.data WHERE space = target AND key = setting;
    INSERT INTO commutant.data SELECT target, setting, content WHERE content IS NOT NULL;
END $$;

-- Deals the spaces that have no owner out to the nodes.
CREATE FUNCTION commutant.deal() RETURNS void LANGUAGE sql AS $$
    UPDATE commutant.spaces SET owner = ids[1 + id % cardinality(ids)]
    FROM (SELECT array_agg(id ORDER BY id) AS ids FROM commutant.nodes) AS live
    WHERE owner IS NULL AND ids IS NOT NULL AND name NOT LIKE '\_%'
$$;

-- Renews a node's lease and removes the nodes that are dead. Returns whether its own had been removed.
CREATE FUNCTION commutant.beat(me bigint, address text, pinned bytea, lease float8, seen bigint)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    removed boolean;
    dead bigint;
BEGIN
    PERFORM pg_advisory_xact_lock(1131375988, 1);
    removed := NOT EXISTS (SELECT FROM commutant.nodes WHERE id = me);
    INSERT INTO commutant.nodes VALUES (me, address, pinned, clock_timestamp() + make_interval(secs => lease), seen)
        ON CONFLICT (id) DO UPDATE SET expires = excluded.expires, settings = excluded.settings;
    FOR dead IN SELECT id FROM commutant.nodes WHERE id <> me LOOP
        IF (SELECT expires FROM commutant.nodes WHERE id = dead) < clock_timestamp() OR pg_try_advisory_xact_lock(dead) THEN
            -- A statement of its that hangs would keep its spaces' rows locked.
            PERFORM pg_terminate_backend(pid) FROM pg_stat_activity
                WHERE application_name = 'commutant ' || dead AND usename = session_user;
            DELETE FROM commutant.nodes WHERE id = dead;
        END IF;
    END LOOP;
    PERFORM commutant.deal();
    RETURN removed;
END $$;

CREATE FUNCTION commutant.leave(me bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(1131375988, 1);
    DELETE FROM commutant.nodes WHERE id = me;
    PERFORM commutant.deal();
END $$;
