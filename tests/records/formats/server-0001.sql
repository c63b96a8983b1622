SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE FUNCTION public.refuse_to_change_history() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN RAISE EXCEPTION 'The history of serial numbers is append-only'; END $$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.facts (
    name text NOT NULL,
    value text NOT NULL
);
CREATE TABLE public.listed_numbers (
    series text NOT NULL,
    ordinal bigint NOT NULL,
    identity text NOT NULL,
    number text NOT NULL,
    pool text NOT NULL,
    source text NOT NULL,
    who text NOT NULL,
    at timestamp with time zone NOT NULL
);
CREATE TABLE public.measurements (
    run_key bigint NOT NULL,
    step integer NOT NULL,
    "position" integer NOT NULL,
    name text NOT NULL,
    value double precision,
    text text,
    unit text,
    low double precision,
    high double precision,
    outcome text NOT NULL
);
CREATE TABLE public.number_cursors (
    sandbox boolean NOT NULL,
    series text NOT NULL,
    first bigint NOT NULL,
    next bigint NOT NULL
);
CREATE TABLE public.number_events (
    key bigint NOT NULL,
    id text NOT NULL,
    at timestamp with time zone NOT NULL,
    sandbox boolean NOT NULL,
    identity text NOT NULL,
    number text NOT NULL,
    pool text NOT NULL,
    action text NOT NULL,
    station text,
    run_id text,
    label text,
    who text,
    reason text
);
CREATE SEQUENCE public.number_events_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.number_events_key_seq OWNED BY public.number_events.key;
CREATE TABLE public.numbers (
    sandbox boolean NOT NULL,
    identity text NOT NULL,
    number text NOT NULL,
    pool text NOT NULL,
    series text NOT NULL,
    ordinal bigint,
    state text NOT NULL,
    label text,
    run_id text,
    holder text
);
CREATE TABLE public.run_contents (
    run_key bigint NOT NULL,
    layout bytea NOT NULL,
    packed bytea NOT NULL,
    document bytea NOT NULL
);
CREATE TABLE public.run_numbers (
    identity text NOT NULL,
    run_key bigint NOT NULL
);
CREATE TABLE public.runs (
    key bigint NOT NULL,
    id text NOT NULL,
    started_utc timestamp with time zone NOT NULL,
    started text NOT NULL,
    station text NOT NULL,
    slot text,
    product text NOT NULL,
    variant text,
    plan text NOT NULL,
    kind text NOT NULL,
    emulated boolean NOT NULL,
    unit text,
    label text,
    serial text,
    lot text,
    operator text,
    outcome text NOT NULL,
    blame text,
    reason text NOT NULL,
    failed_step text,
    failed_measurement text,
    duration double precision NOT NULL,
    cycle_time double precision NOT NULL,
    folder text NOT NULL
);
CREATE SEQUENCE public.runs_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.runs_key_seq OWNED BY public.runs.key;
CREATE TABLE public.steps (
    run_key bigint NOT NULL,
    step integer NOT NULL,
    name text NOT NULL,
    outcome text NOT NULL,
    message text NOT NULL,
    duration double precision NOT NULL
);
ALTER TABLE ONLY public.number_events ALTER COLUMN key SET DEFAULT nextval('public.number_events_key_seq'::regclass);
ALTER TABLE ONLY public.runs ALTER COLUMN key SET DEFAULT nextval('public.runs_key_seq'::regclass);
INSERT INTO public.alembic_version VALUES ('0001');
INSERT INTO public.facts VALUES ('identity', '9b02239f85ef4f218f388bb48b5cd488');
INSERT INTO public.facts VALUES ('state folder on station-1 b4da1974f9a4', '/tmp/line/.pytest-devices');
INSERT INTO public.measurements VALUES (1, 0, 0, 'v0_0', 3.3, NULL, 'V', 3, 9, 'pass');
INSERT INTO public.number_cursors VALUES (false, '{n}', 100, 105);
INSERT INTO public.number_events VALUES (1, '01a2903d3233468c922a1fba89d86cc6', '2026-12-19 21:37:39.379884+00', false, '100', '100', 'main', 'leased', 'eol', NULL, NULL, NULL, NULL);
INSERT INTO public.number_events VALUES (2, '01a2903d323f41deb1443ab757790f91', '2026-12-19 21:37:39.39181+00', false, '101', '101', 'main', 'leased', 'eol', NULL, NULL, NULL, NULL);
INSERT INTO public.number_events VALUES (3, '01a2903d324541afb16604c1aa2c5b5d', '2026-12-19 21:37:39.397922+00', false, '102', '102', 'main', 'leased', 'eol', NULL, NULL, NULL, NULL);
INSERT INTO public.number_events VALUES (4, '01a2903d32474fe8b31707557d659c5f', '2026-12-19 21:37:39.399174+00', false, '103', '103', 'main', 'leased', 'eol', NULL, NULL, NULL, NULL);
INSERT INTO public.number_events VALUES (5, '01a2903d3249432f99365d9701b0b556', '2026-12-19 21:37:39.40146+00', false, '104', '104', 'main', 'leased', 'eol', NULL, NULL, NULL, NULL);
INSERT INTO public.number_events VALUES (6, '01a2903d32644bf5a6b4568be92d285d', '2026-12-19 21:37:39.428992+00', false, '100', '100', 'main', 'claimed', 'eol', 'run-A', 'A', NULL, NULL);
INSERT INTO public.number_events VALUES (7, '01a2903d32754008a951d1f677210cd6', '2026-12-19 21:37:39.445329+00', false, '100', '100', 'main', 'confirmed', 'eol', 'run-A', 'A', NULL, NULL);
INSERT INTO public.numbers VALUES (false, '101', '101', 'main', '{n}', 101, 'leased', NULL, NULL, 'station-1-0a21ec3d-4d84598b');
INSERT INTO public.numbers VALUES (false, '102', '102', 'main', '{n}', 102, 'leased', NULL, NULL, 'station-1-0a21ec3d-4d84598b');
INSERT INTO public.numbers VALUES (false, '103', '103', 'main', '{n}', 103, 'leased', NULL, NULL, 'station-1-0a21ec3d-4d84598b');
INSERT INTO public.numbers VALUES (false, '104', '104', 'main', '{n}', 104, 'leased', NULL, NULL, 'station-1-0a21ec3d-4d84598b');
INSERT INTO public.numbers VALUES (false, '100', '100', 'main', '{n}', 100, 'confirmed', 'A', 'run-A', NULL);
INSERT INTO public.run_contents VALUES (1, '\x78018b8e562a492d2e893750d251502a3380d061408eb19e818e822588c82bcdc98191698939c5a93a0a4051c3d85800dc390fcd', '\x6666666666660a40', '\x78016d53cb8edb300cbce72b045ddb0476dc6e1bdffa0f452f451030369da8d5c3d5238b45907f2f45d94936d993cdd168480ea9f3420839386f20ca56d49f73a87afa953ed9e50fc940881095b31945a70b366a6080bfcc4a56650d395d42933444cc5a03e880cc712976ce60a68d104291f208a1a89778af81293669cdb7fe2acb258ddef5a9e35218f748d9df1e5268d8a3beab23a0579081baaaf8d6a4922925df09886173edd78c41bb77b11bd14374fe9ef34021937c6957aeabf5cbb25e2febcdcf75dd36dfda66b3fa527f6feae65355b55555d20ecaaa70e4eaaf79fb44698ad5d5aa94dbbd751a7751b12533985ddf8523acbfbedc97c430196c78125755ad0808bb41e9ecfc23fc2c33f19f85821be22b789e5f6962040f2690eaf9c2e62a3bb85b445cabec219fffdef2798f27d5e11dd069502c301142c4918f691385384b5b7641460c7147ce09f9b443424615b9351aa890d6f5585638dbd1b6b79b064380c354bd90eff68c74c7ec3caf4a59587a09dee3097d507b969fe1dba8d94b211fc626a4a1954e1e0ddac8cddcfa3855a58b13e8942b69560dd53cbf9d5fb901ed5ef9a0a2ffa33a1c29d8d0327cd839fe4bf4b888315532428ce8f3cb9c803fa93ff08e459f90340cf883a22e7725cbc4baa253be0798e4e6dee75df2ce102ab3c5f2b225e19cd88ca5dd1c7b8c5ecd9326225db83b253674c7ab3fdb0b8d7bbbb82cfe033edf538e');
INSERT INTO public.run_numbers VALUES ('100', 1);
INSERT INTO public.runs VALUES (1, 'run-A', '2026-12-19 21:37:39.418313+00', '2026-12-19T21:37:39.418313+00:00', 'eol', NULL, '', NULL, 'plan', 'production', false, 'A', 'A', '100', NULL, NULL, 'pass', NULL, '', NULL, NULL, 0, 0, '/tmp/line/reports/run-A');
INSERT INTO public.steps VALUES (1, 0, 'test_0', 'pass', '', 0);
SELECT pg_catalog.setval('public.number_events_key_seq', 7, true);
SELECT pg_catalog.setval('public.runs_key_seq', 1, true);
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.facts
    ADD CONSTRAINT facts_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.listed_numbers
    ADD CONSTRAINT listed_numbers_pkey PRIMARY KEY (series, ordinal);
ALTER TABLE ONLY public.measurements
    ADD CONSTRAINT measurements_pkey PRIMARY KEY (run_key, step, "position");
ALTER TABLE ONLY public.number_cursors
    ADD CONSTRAINT number_cursors_pkey PRIMARY KEY (sandbox, series, first);
ALTER TABLE ONLY public.number_events
    ADD CONSTRAINT number_events_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.numbers
    ADD CONSTRAINT numbers_pkey PRIMARY KEY (sandbox, identity);
ALTER TABLE ONLY public.run_contents
    ADD CONSTRAINT run_contents_pkey PRIMARY KEY (run_key);
ALTER TABLE ONLY public.run_numbers
    ADD CONSTRAINT run_numbers_pkey PRIMARY KEY (identity, run_key);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.steps
    ADD CONSTRAINT steps_pkey PRIMARY KEY (run_key, step);
CREATE UNIQUE INDEX events_by_id ON public.number_events USING btree (id);
CREATE INDEX events_by_number ON public.number_events USING btree (identity);
CREATE INDEX listed_by_number ON public.listed_numbers USING btree (identity);
CREATE INDEX numbers_by_label ON public.numbers USING btree (sandbox, label);
CREATE INDEX numbers_by_ordinal ON public.numbers USING btree (sandbox, series, ordinal);
CREATE INDEX numbers_by_state ON public.numbers USING btree (sandbox, series, state, ordinal);
CREATE UNIQUE INDEX runs_by_id ON public.runs USING btree (id);
CREATE INDEX runs_by_lot ON public.runs USING btree (lot);
CREATE INDEX runs_by_time ON public.runs USING btree (started_utc);
CREATE INDEX runs_by_unit ON public.runs USING btree (unit);
CREATE TRIGGER events_append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON public.number_events FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_to_change_history();
ALTER TABLE ONLY public.measurements
    ADD CONSTRAINT measurements_run_key_fkey FOREIGN KEY (run_key) REFERENCES public.runs(key);
ALTER TABLE ONLY public.run_contents
    ADD CONSTRAINT run_contents_run_key_fkey FOREIGN KEY (run_key) REFERENCES public.runs(key);
ALTER TABLE ONLY public.run_numbers
    ADD CONSTRAINT run_numbers_run_key_fkey FOREIGN KEY (run_key) REFERENCES public.runs(key);
ALTER TABLE ONLY public.steps
    ADD CONSTRAINT steps_run_key_fkey FOREIGN KEY (run_key) REFERENCES public.runs(key);
