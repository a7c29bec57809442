--
-- PostgreSQL database dump
--

\restrict o1TQcw4Q3gOZwelzZe8aWW1waIMjr5uyAcOFp2JH5Ls7k6fI4nOIWrU94clCeSp

-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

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

--
-- Name: blob; Type: DOMAIN; Schema: public; Owner: -
--

CREATE DOMAIN public.blob AS bytea;


--
-- Name: word; Type: DOMAIN; Schema: public; Owner: -
--

CREATE DOMAIN public.word AS text COLLATE pg_catalog."C";


--
-- Name: instr(bytea, bytea); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.instr(haystack bytea, needle bytea) RETURNS integer
    LANGUAGE sql IMMUTABLE
    AS $$SELECT position(needle IN haystack)$$;


--
-- Name: refuse(integer); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.refuse(step integer) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    RAISE EXCEPTION USING ERRCODE = 'GR001', MESSAGE = step;
END $$;


SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: blobs; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.blobs (
    id public.word NOT NULL,
    size bigint NOT NULL,
    blake3 public.word NOT NULL,
    revision public.word DEFAULT ''::text NOT NULL,
    review bigint,
    gone bigint,
    created bigint NOT NULL,
    origin public.word,
    shared bigint
);


--
-- Name: buckets; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.buckets (
    name public.word NOT NULL,
    owner public.word NOT NULL,
    created bigint NOT NULL,
    revision bigint NOT NULL,
    quota bigint,
    min_copies bigint NOT NULL,
    census text,
    record text NOT NULL
);


--
-- Name: changes; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.changes (
    node public.word NOT NULL,
    stamp public.word NOT NULL,
    subject public.blob NOT NULL
);


--
-- Name: claims; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.claims (
    share public.word NOT NULL,
    client public.word NOT NULL,
    finished bigint NOT NULL,
    made bigint NOT NULL
);


--
-- Name: cluster; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.cluster (
    id public.word NOT NULL,
    seed public.word NOT NULL,
    secret_check public.word,
    suspect bigint NOT NULL
);


--
-- Name: contracts; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.contracts (
    blob public.word NOT NULL,
    node public.word NOT NULL,
    size bigint NOT NULL
);


--
-- Name: drafts; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.drafts (
    multipart public.word NOT NULL,
    number bigint NOT NULL,
    version public.word NOT NULL
);


--
-- Name: files; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.files (
    bucket public.word NOT NULL,
    key public.blob NOT NULL,
    version public.word NOT NULL
);


--
-- Name: format; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.format (
    version bigint NOT NULL,
    needs bigint NOT NULL
);


--
-- Name: loads; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.loads (
    node public.word NOT NULL,
    bytes bigint NOT NULL
);


--
-- Name: multiparts; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.multiparts (
    id public.word NOT NULL,
    bucket public.word NOT NULL,
    key public.blob NOT NULL,
    record text NOT NULL,
    bytes bigint NOT NULL,
    expires bigint NOT NULL
);


--
-- Name: nodes; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.nodes (
    name public.word NOT NULL,
    site public.word NOT NULL,
    url text NOT NULL,
    folder public.word NOT NULL,
    run public.word NOT NULL,
    beats bigint NOT NULL,
    cleared bigint DEFAULT 0 NOT NULL,
    lease_ms bigint NOT NULL,
    seen bigint NOT NULL,
    draining bigint DEFAULT 0 NOT NULL,
    lost bigint DEFAULT 0 NOT NULL,
    up_ms bigint DEFAULT 0 NOT NULL,
    down_ms bigint DEFAULT 0 NOT NULL,
    status text NOT NULL
);


--
-- Name: orders; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.orders (
    node public.word NOT NULL,
    blob public.word NOT NULL,
    stamp public.word NOT NULL
);


--
-- Name: parts; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.parts (
    version public.word NOT NULL,
    blob public.word NOT NULL
);


--
-- Name: removed_folders; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.removed_folders (
    folder public.word NOT NULL
);


--
-- Name: replicas; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.replicas (
    blob public.word NOT NULL,
    node public.word NOT NULL,
    state public.word NOT NULL,
    reason text NOT NULL,
    since bigint NOT NULL,
    worth bigint
);


--
-- Name: reports; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.reports (
    kind public.word NOT NULL,
    node public.word NOT NULL,
    body text NOT NULL,
    made bigint NOT NULL
);


--
-- Name: shares; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.shares (
    id public.word NOT NULL,
    owner public.word NOT NULL,
    bucket public.word NOT NULL,
    record text NOT NULL,
    downloads bigint DEFAULT 0 NOT NULL,
    revoked bigint DEFAULT 0 NOT NULL,
    ends bigint
);


--
-- Name: surveys; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.surveys (
    kind public.word NOT NULL,
    name public.word NOT NULL,
    done public.word DEFAULT ''::text NOT NULL,
    upto public.word DEFAULT ''::text NOT NULL
);


--
-- Name: tokens; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.tokens (
    id public.word NOT NULL,
    owner public.word NOT NULL,
    record text NOT NULL
);


--
-- Name: usage; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.usage (
    bucket public.word NOT NULL,
    shard bigint NOT NULL,
    bytes bigint NOT NULL,
    files bigint NOT NULL
);


--
-- Name: users; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.users (
    name public.word NOT NULL,
    admin bigint NOT NULL,
    created bigint NOT NULL
);


--
-- Name: versions; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.versions (
    id public.word NOT NULL,
    bucket public.word NOT NULL,
    key public.blob NOT NULL,
    ordinal bigint NOT NULL,
    replaces bigint DEFAULT 0 NOT NULL,
    size bigint NOT NULL,
    etag text NOT NULL,
    file text NOT NULL,
    parts text NOT NULL,
    extra text NOT NULL,
    retired bigint,
    expires bigint,
    sent bigint DEFAULT 0 NOT NULL
);


--
-- Data for Name: blobs; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.blobs (id, size, blake3, revision, review, gone, created, origin, shared) FROM stdin;
39906b9760ab436de370d48c92602e47	16	72e96444e615d411d4a535baf78014f4682495540f897b35e2ef95db94bfb8d4		\N	\N	1798135184927	a1	\N
b9d8c3cfa688da546f77e2d428d3edf4	4	afae16e5c35fafc0bb2c5333310842c4b11e4d3946d9e09df5c194047375d47e		\N	\N	1798135184979	a1	\N
ce57cede454cb218d9318c612467c429	66560	845bcd590fee1a2ac86bc05ef9b225096b737e03901bd6569bb56095959de207		\N	\N	1798135185067	a1	\N
baad73dc8a30a6c5d4e2292834cfb6bb	100	e61d3013295da467dd553f5994206dfaac97aadd640d4df478d9ce3e18053ecc		\N	\N	1798135185083	a1	\N
1b6fa7e26110ee65e3addd7ca671c23c	10	c6947c0af342dfd5a8829af8df4463bcbdfe2af054c2b33ab284cbc6cbc1f0ce	789c9f3f536eeec7ac4229acbc0639ee	\N	\N	1798135185011	a1	1798135185205
736f2dd3c9b04f7946072108ad9568ed	0	af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262	f4b5ea7544c92d4e456cbee5bb619115	\N	\N	1798135185046	a1	1798135185241
\.


--
-- Data for Name: buckets; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.buckets (name, owner, created, revision, quota, min_copies, census, record) FROM stdin;
data	ada	1798135184859	2	1073741824	2	\N	{"name":"data","owner":"ada","created":1798135184859,"revision":2,"public":false,"quota":1073741824,"min_copies":2,"policy":"fixed","settings":{"copies":3},"extra":{}}
\.


--
-- Data for Name: changes; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.changes (node, stamp, subject) FROM stdin;
a1	ea7be71e4a22d373885241694be136eb	\\x6275636b65742f64617461
a1	b911a7d85d5014455061419461469574	\\x757365722f616461
a1	4783b1acc96a6e12fa0a6f6f082dacd3	\\x746f6b656e2f35343165306331623837343233646535
a1	b3d948f666a7d80bcf7d4c693ef77d49	\\x6275636b65742f64617461
a1	5e46cdd5b08bc96d223735b61f0e3a8a	\\x66696c652f646174612f64656c65746564
a1	d7e23600af19350da11f19184ccde2f8	\\x66696c652f646174612f7265706c61636564
a1	75c5cbc9040e248a4f99fbb442860ab7	\\x73686172652f6665323437643735613730336237613033303135323730333538333430356438
a1	e045472e8e00a18bbf2acd293752bd8b	\\x73686172652f6539646532653038336535656461396430363830626230326362646337373735
a1	74cab19f94f545e4af7433f3962a6a51	\\x73686172652f3530656233343364386535343434633932313336393138666239613434663834
a1	ee42352b225d820331c999cd3762b88c	\\x73686172652f6539333534333539653334643232396135353638346230303035613835646263
a1	966243188447ce54044a8cb738df4265	\\x73686172652f6539333534333539653334643232396135353638346230303035613835646263
\.


--
-- Data for Name: claims; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.claims (share, client, finished, made) FROM stdin;
\.


--
-- Data for Name: cluster; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.cluster (id, seed, secret_check, suspect) FROM stdin;
f03d5667606dca81dd88bd4aca637016	9fda95aee3dcf9986d99e6b9f0864732	003f440000000000000000000000000000000000000000000000000000000000	0
\.


--
-- Data for Name: contracts; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.contracts (blob, node, size) FROM stdin;
\.


--
-- Data for Name: drafts; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.drafts (multipart, number, version) FROM stdin;
\.


--
-- Data for Name: files; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.files (bucket, key, version) FROM stdin;
data	\\x7265706c61636564	39eca3d25bffb742854c50490951650e
data	\\x656d707479	aec9233ba6518f639b7a1853b32bd4ce
data	\\x6469722f74776f20626c6f636b73	ee5fa506ca333c33ee7ba4e3d0a33c66
data	\\xe5a0b1e5918a20252b232e747874	df5bf1aec6df0ed56a755c0573082e40
\.


--
-- Data for Name: format; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.format (version, needs) FROM stdin;
1	1
\.


--
-- Data for Name: loads; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.loads (node, bytes) FROM stdin;
\.


--
-- Data for Name: multiparts; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.multiparts (id, bucket, key, record, bytes, expires) FROM stdin;
\.


--
-- Data for Name: nodes; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.nodes (name, site, url, folder, run, beats, cleared, lease_ms, seen, draining, lost, up_ms, down_ms, status) FROM stdin;
a1	a	http://127.30.54.1:17070	57e82060c30a6af0686c2cf728c9852e	af9e56b36c8d1308559a959d471ab745	7	2	5000	1798135184779	0	0	107	0	{"capacity":80755970048,"used":0,"free":80755970048,"room":80755970048,"floor":null,"stopping":false,"scrub_backlog":0,"damaged":0,"background_rate":50000000}
\.


--
-- Data for Name: orders; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.orders (node, blob, stamp) FROM stdin;
\.


--
-- Data for Name: parts; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.parts (version, blob) FROM stdin;
6c04f20aaaa64c00cf85539bb041e0d8	39906b9760ab436de370d48c92602e47
5ba5374f8d8c7c34a48bb00f9f53746d	b9d8c3cfa688da546f77e2d428d3edf4
39eca3d25bffb742854c50490951650e	1b6fa7e26110ee65e3addd7ca671c23c
aec9233ba6518f639b7a1853b32bd4ce	736f2dd3c9b04f7946072108ad9568ed
ee5fa506ca333c33ee7ba4e3d0a33c66	ce57cede454cb218d9318c612467c429
df5bf1aec6df0ed56a755c0573082e40	baad73dc8a30a6c5d4e2292834cfb6bb
\.


--
-- Data for Name: removed_folders; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.removed_folders (folder) FROM stdin;
\.


--
-- Data for Name: replicas; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.replicas (blob, node, state, reason, since, worth) FROM stdin;
39906b9760ab436de370d48c92602e47	a1	ready	stored by the upload	1798135184927	\N
b9d8c3cfa688da546f77e2d428d3edf4	a1	ready	stored by the upload	1798135184979	\N
1b6fa7e26110ee65e3addd7ca671c23c	a1	ready	stored by the upload	1798135185011	\N
736f2dd3c9b04f7946072108ad9568ed	a1	ready	stored by the upload	1798135185046	\N
ce57cede454cb218d9318c612467c429	a1	ready	stored by the upload	1798135185067	\N
baad73dc8a30a6c5d4e2292834cfb6bb	a1	ready	stored by the upload	1798135185083	\N
\.


--
-- Data for Name: reports; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.reports (kind, node, body, made) FROM stdin;
\.


--
-- Data for Name: shares; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.shares (id, owner, bucket, record, downloads, revoked, ends) FROM stdin;
fe247d75a703b7a030152703583405d8	ada	data	{"id":"fe247d75a703b7a030152703583405d8","owner":"ada","bucket":"data","bucket_created":1798135184859,"target":{"file":"replaced"},"created":1798135185093,"expires":null,"password_hash":null,"max_downloads":null,"revoked":false}	0	0	\N
e9de2e083e5eda9d0680bb02cbdc7775	ada	data	{"id":"e9de2e083e5eda9d0680bb02cbdc7775","owner":"ada","bucket":"data","bucket_created":1798135184859,"target":{"file":"replaced"},"created":1798135185204,"expires":null,"password_hash":"$argon2id$v=19$m=19456,t=2,p=1$9vgjjEq3RNdYlMbH12qO0Q$dC1vGgZ8I15aHLeS6kurNLhTCJLz9uKAgQj2c73jlqg","max_downloads":5,"revoked":false}	0	0	\N
50eb343d8e5444c92136918fb9a44f84	ada	data	{"id":"50eb343d8e5444c92136918fb9a44f84","owner":"ada","bucket":"data","bucket_created":1798135184859,"target":{"folder":"dir/"},"created":1798135185217,"expires":null,"password_hash":null,"max_downloads":null,"revoked":false}	0	0	\N
e9354359e34d229a55684b0005a85dbc	ada	data	{"id":"e9354359e34d229a55684b0005a85dbc","owner":"ada","bucket":"data","bucket_created":1798135184859,"target":{"file":"empty"},"created":1798135185239,"expires":null,"password_hash":null,"max_downloads":null,"revoked":false}	0	1	1798135185257
\.


--
-- Data for Name: surveys; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.surveys (kind, name, done, upto) FROM stdin;
\.


--
-- Data for Name: tokens; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.tokens (id, owner, record) FROM stdin;
541e0c1b87423de5	ada	{"id":"541e0c1b87423de5","user":"ada","label":"","created":1798135184880,"expires":null,"s3":false,"hash":"4e920d546c9a1bc1beec1c720d2382c96ccf1048fd986d3fc45c7ee82069609b"}
\.


--
-- Data for Name: usage; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.usage (bucket, shard, bytes, files) FROM stdin;
data	55	0	0
data	100	10	1
data	25	0	1
data	106	66560	1
data	21	100	1
\.


--
-- Data for Name: users; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.users (name, admin, created) FROM stdin;
admin	1	1798135184672
ada	0	1798135184871
\.


--
-- Data for Name: versions; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.versions (id, bucket, key, ordinal, replaces, size, etag, file, parts, extra, retired, expires, sent) FROM stdin;
5ba5374f8d8c7c34a48bb00f9f53746d	data	\\x64656c65746564	1798135184979000	0	4	50c1f58be7f5e47e0f53d64c094783c2	{"key":"deleted","version":"5ba5374f8d8c7c34a48bb00f9f53746d","size":4,"etag":"50c1f58be7f5e47e0f53d64c094783c2","md5":"50c1f58be7f5e47e0f53d64c094783c2","blake3":"afae16e5c35fafc0bb2c5333310842c4b11e4d3946d9e09df5c194047375d47e","modified":1798135184977,"content_type":"application/octet-stream","metadata":{}}	[{"blob":"b9d8c3cfa688da546f77e2d428d3edf4","size":4,"blake3":"afae16e5c35fafc0bb2c5333310842c4b11e4d3946d9e09df5c194047375d47e"}]	{}	1798135184995	1798138784995	0
6c04f20aaaa64c00cf85539bb041e0d8	data	\\x7265706c61636564	1798135184927000	0	16	09389977c503363f2baec8dc44adb920	{"key":"replaced","version":"6c04f20aaaa64c00cf85539bb041e0d8","size":16,"etag":"09389977c503363f2baec8dc44adb920","md5":"09389977c503363f2baec8dc44adb920","blake3":"72e96444e615d411d4a535baf78014f4682495540f897b35e2ef95db94bfb8d4","modified":1798135184925,"content_type":"application/octet-stream","metadata":{}}	[{"blob":"39906b9760ab436de370d48c92602e47","size":16,"blake3":"72e96444e615d411d4a535baf78014f4682495540f897b35e2ef95db94bfb8d4"}]	{}	1798135185011	1798138785011	0
39eca3d25bffb742854c50490951650e	data	\\x7265706c61636564	1798135185011000	1	10	7b995e2a3f1204de91da5d913e0d9fd3	{"key":"replaced","version":"39eca3d25bffb742854c50490951650e","size":10,"etag":"7b995e2a3f1204de91da5d913e0d9fd3","md5":"7b995e2a3f1204de91da5d913e0d9fd3","blake3":"c6947c0af342dfd5a8829af8df4463bcbdfe2af054c2b33ab284cbc6cbc1f0ce","modified":1798135185009,"content_type":"application/octet-stream","metadata":{"colour":"green"}}	[{"blob":"1b6fa7e26110ee65e3addd7ca671c23c","size":10,"blake3":"c6947c0af342dfd5a8829af8df4463bcbdfe2af054c2b33ab284cbc6cbc1f0ce"}]	{}	\N	\N	0
aec9233ba6518f639b7a1853b32bd4ce	data	\\x656d707479	1798135185046000	0	0	d41d8cd98f00b204e9800998ecf8427e	{"key":"empty","version":"aec9233ba6518f639b7a1853b32bd4ce","size":0,"etag":"d41d8cd98f00b204e9800998ecf8427e","md5":"d41d8cd98f00b204e9800998ecf8427e","blake3":"af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262","modified":1798135185043,"content_type":"application/octet-stream","metadata":{"colour":"green"}}	[{"blob":"736f2dd3c9b04f7946072108ad9568ed","size":0,"blake3":"af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262"}]	{}	\N	\N	0
ee5fa506ca333c33ee7ba4e3d0a33c66	data	\\x6469722f74776f20626c6f636b73	1798135185067000	0	66560	f9f01754761bb493d4ca616d9be85285	{"key":"dir/two blocks","version":"ee5fa506ca333c33ee7ba4e3d0a33c66","size":66560,"etag":"f9f01754761bb493d4ca616d9be85285","md5":"f9f01754761bb493d4ca616d9be85285","blake3":"845bcd590fee1a2ac86bc05ef9b225096b737e03901bd6569bb56095959de207","modified":1798135185066,"content_type":"application/octet-stream","metadata":{"colour":"green"}}	[{"blob":"ce57cede454cb218d9318c612467c429","size":66560,"blake3":"845bcd590fee1a2ac86bc05ef9b225096b737e03901bd6569bb56095959de207"}]	{}	\N	\N	0
df5bf1aec6df0ed56a755c0573082e40	data	\\xe5a0b1e5918a20252b232e747874	1798135185083000	0	100	f0761c0ae0674162c4c57dfba7172d2a	{"key":"報告 %+#.txt","version":"df5bf1aec6df0ed56a755c0573082e40","size":100,"etag":"f0761c0ae0674162c4c57dfba7172d2a","md5":"f0761c0ae0674162c4c57dfba7172d2a","blake3":"e61d3013295da467dd553f5994206dfaac97aadd640d4df478d9ce3e18053ecc","modified":1798135185081,"content_type":"text/plain","metadata":{"colour":"green"}}	[{"blob":"baad73dc8a30a6c5d4e2292834cfb6bb","size":100,"blake3":"e61d3013295da467dd553f5994206dfaac97aadd640d4df478d9ce3e18053ecc"}]	{}	\N	\N	0
\.


--
-- Name: blobs blobs_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.blobs
    ADD CONSTRAINT blobs_pkey PRIMARY KEY (id);


--
-- Name: buckets buckets_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.buckets
    ADD CONSTRAINT buckets_pkey PRIMARY KEY (name);


--
-- Name: changes changes_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.changes
    ADD CONSTRAINT changes_pkey PRIMARY KEY (node, stamp);


--
-- Name: claims claims_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.claims
    ADD CONSTRAINT claims_pkey PRIMARY KEY (share, client);


--
-- Name: cluster cluster_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.cluster
    ADD CONSTRAINT cluster_pkey PRIMARY KEY (id);


--
-- Name: contracts contracts_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.contracts
    ADD CONSTRAINT contracts_pkey PRIMARY KEY (blob, node);


--
-- Name: drafts drafts_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.drafts
    ADD CONSTRAINT drafts_pkey PRIMARY KEY (multipart, number);


--
-- Name: files files_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.files
    ADD CONSTRAINT files_pkey PRIMARY KEY (bucket, key);


--
-- Name: loads loads_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.loads
    ADD CONSTRAINT loads_pkey PRIMARY KEY (node);


--
-- Name: multiparts multiparts_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.multiparts
    ADD CONSTRAINT multiparts_pkey PRIMARY KEY (id);


--
-- Name: nodes nodes_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.nodes
    ADD CONSTRAINT nodes_pkey PRIMARY KEY (name);


--
-- Name: orders orders_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.orders
    ADD CONSTRAINT orders_pkey PRIMARY KEY (node, blob);


--
-- Name: parts parts_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.parts
    ADD CONSTRAINT parts_pkey PRIMARY KEY (version, blob);


--
-- Name: removed_folders removed_folders_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.removed_folders
    ADD CONSTRAINT removed_folders_pkey PRIMARY KEY (folder);


--
-- Name: replicas replicas_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.replicas
    ADD CONSTRAINT replicas_pkey PRIMARY KEY (blob, node);


--
-- Name: reports reports_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.reports
    ADD CONSTRAINT reports_pkey PRIMARY KEY (kind, node);


--
-- Name: shares shares_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.shares
    ADD CONSTRAINT shares_pkey PRIMARY KEY (id);


--
-- Name: surveys surveys_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.surveys
    ADD CONSTRAINT surveys_pkey PRIMARY KEY (kind, name);


--
-- Name: tokens tokens_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT tokens_pkey PRIMARY KEY (id);


--
-- Name: usage usage_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.usage
    ADD CONSTRAINT usage_pkey PRIMARY KEY (bucket, shard);


--
-- Name: users users_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_pkey PRIMARY KEY (name);


--
-- Name: versions versions_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.versions
    ADD CONSTRAINT versions_pkey PRIMARY KEY (id);


--
-- Name: blobs_by_gone; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX blobs_by_gone ON public.blobs USING btree (gone) WHERE (gone IS NOT NULL);


--
-- Name: blobs_by_review; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX blobs_by_review ON public.blobs USING btree (review) WHERE (review IS NOT NULL);


--
-- Name: changes_by_subject; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX changes_by_subject ON public.changes USING btree (subject);


--
-- Name: multiparts_by_name; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX multiparts_by_name ON public.multiparts USING btree (bucket, key, id);


--
-- Name: parts_by_blob; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX parts_by_blob ON public.parts USING btree (blob);


--
-- Name: replicas_by_node; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX replicas_by_node ON public.replicas USING btree (node, blob);


--
-- Name: replicas_pulling; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX replicas_pulling ON public.replicas USING btree (node, since) WHERE ((state)::text = 'pulling'::text);


--
-- Name: shares_by_end; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX shares_by_end ON public.shares USING btree (ends) WHERE (ends IS NOT NULL);


--
-- Name: shares_by_owner; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX shares_by_owner ON public.shares USING btree (owner);


--
-- Name: versions_by_expiry; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX versions_by_expiry ON public.versions USING btree (expires) WHERE (expires IS NOT NULL);


--
-- Name: versions_by_name; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX versions_by_name ON public.versions USING btree (bucket, key, ordinal);


--
-- PostgreSQL database dump complete
--

\unrestrict o1TQcw4Q3gOZwelzZe8aWW1waIMjr5uyAcOFp2JH5Ls7k6fI4nOIWrU94clCeSp

