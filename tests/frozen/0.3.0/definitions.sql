COPY like_stats_catalog.definition (schema_name, table_name, col, is_expression, method, error_bound, max_length, epsilon, max_bytes, kind, is_list, wish, may_grow) FROM stdin;
public	declined	name	f	sscard	1.5	32	4	4194304	summary	f	asked	t
public	declined	{}	f		0	0	\N	4194304	profile	t	declined	t
public	listed	name	f	learnt	2	9	\N	4194304	summary	f	asked	t
public	listed	{tenant_id,state}	f		0	0	\N	102400	profile	t	asked	f
public	t	(state || note)	t	auto	1.5	32	\N	1048576	summary	f	asked	f
public	t	name	f	auto	1.5	32	\N	4194304	summary	f	asked	t
public	t	{}	f		0	0	\N	4194304	profile	t	implied	t
\.
