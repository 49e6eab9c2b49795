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
CREATE EXTENSION IF NOT EXISTS approx_range WITH SCHEMA public;
COMMENT ON EXTENSION approx_range IS 'approximate range mode, median and selection';
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.orders (
    placed timestamp with time zone,
    shop text COLLATE pg_catalog."C",
    till smallint,
    status integer,
    amount double precision
);
CREATE VIEW public.takings AS
 SELECT orders.shop,
    orders.till,
    count(*) AS count,
    public.approx_range_median(orders.amount, (0)::double precision) AS approx_range_median,
    public.approx_range_percentile(orders.amount, (ARRAY[0.25, 0.75])::double precision[], (0)::double precision) AS approx_range_percentile,
    public.approx_range_rank(orders.amount, (10)::double precision, (0)::double precision) AS approx_range_rank,
    public.approx_range_top_counts(orders.amount, 2, (0)::double precision) AS approx_range_top_counts
   FROM public.orders
  WHERE (orders.status = 200)
  GROUP BY orders.shop, orders.till;
COPY public.orders (placed, shop, till, status, amount) FROM stdin;
2020-01-01 01:00:00+00	shop 1	1	200	1
2020-01-01 02:00:00+00	shop 2	0	200	\N
2020-01-01 03:00:00+00	\N	1	200	9
2020-01-01 04:00:00+00	shop 0	0	404	16
2020-01-01 05:00:00+00	shop 1	1	200	25
2020-01-01 06:00:00+00	shop 2	0	200	5
2020-01-01 07:00:00+00	\N	1	200	18
2020-01-01 08:00:00+00	shop 0	0	200	2
2020-01-01 09:00:00+00	shop 1	1	404	19
2020-01-01 10:00:00+00	shop 2	0	200	7
2020-01-01 11:00:00+00	\N	1	200	28
2020-01-01 12:00:00+00	shop 0	0	200	20
2020-01-01 13:00:00+00	shop 1	1	200	14
2020-01-01 14:00:00+00	shop 2	0	404	10
2020-01-01 15:00:00+00	\N	1	200	8
2020-01-01 16:00:00+00	shop 0	0	200	8
2020-01-01 17:00:00+00	shop 1	1	200	10
2020-01-01 18:00:00+00	shop 2	0	200	14
2020-01-01 19:00:00+00	\N	1	404	20
2020-01-01 20:00:00+00	shop 0	0	200	28
2020-01-01 21:00:00+00	shop 1	1	200	7
2020-01-01 22:00:00+00	shop 2	0	200	19
2020-01-01 23:00:00+00	\N	1	200	2
\N	shop 0	0	404	18
2020-01-02 01:00:00+00	shop 1	1	200	5
2020-01-02 02:00:00+00	shop 2	0	200	25
2020-01-02 03:00:00+00	\N	1	200	16
2020-01-02 04:00:00+00	shop 0	0	200	9
2020-01-02 05:00:00+00	shop 1	1	404	\N
2020-01-02 06:00:00+00	shop 2	0	200	1
2020-01-02 07:00:00+00	\N	1	200	0
2020-01-02 08:00:00+00	shop 0	0	200	1
2020-01-02 09:00:00+00	shop 1	1	200	\N
2020-01-02 10:00:00+00	shop 2	0	404	9
2020-01-02 11:00:00+00	\N	1	200	16
2020-01-02 12:00:00+00	shop 0	0	200	25
2020-01-02 13:00:00+00	shop 1	1	200	5
2020-01-02 14:00:00+00	shop 2	0	200	18
2020-01-02 15:00:00+00	\N	1	404	2
2020-01-02 16:00:00+00	shop 0	0	200	19
2020-01-02 17:00:00+00	shop 1	1	200	7
2020-01-02 18:00:00+00	shop 2	0	200	28
2020-01-02 19:00:00+00	\N	1	200	20
2020-01-02 20:00:00+00	shop 0	0	404	14
2020-01-02 21:00:00+00	shop 1	1	200	10
2020-01-02 22:00:00+00	shop 2	0	200	8
2020-01-02 23:00:00+00	\N	1	200	8
2020-01-03 00:00:00+00	shop 0	0	200	10
2020-01-03 01:00:00+00	shop 1	1	404	14
2020-01-03 02:00:00+00	shop 2	0	200	20
2020-01-03 03:00:00+00	\N	1	200	28
2020-01-03 04:00:00+00	shop 0	0	200	7
2020-01-03 05:00:00+00	shop 1	1	200	19
2020-01-03 06:00:00+00	shop 2	0	404	2
2020-01-03 07:00:00+00	\N	1	200	18
2020-01-03 08:00:00+00	shop 0	0	200	5
2020-01-03 09:00:00+00	shop 1	1	200	25
2020-01-03 10:00:00+00	shop 2	0	200	16
2020-01-03 11:00:00+00	\N	1	404	9
2020-01-03 12:00:00+00	shop 0	0	200	\N
2020-01-03 13:00:00+00	shop 1	1	200	1
2020-01-03 14:00:00+00	shop 2	0	200	0
2020-01-03 15:00:00+00	\N	1	200	1
2020-01-03 16:00:00+00	shop 0	0	404	\N
2020-01-03 17:00:00+00	shop 1	1	200	9
2020-01-03 18:00:00+00	shop 2	0	200	16
2020-01-03 19:00:00+00	\N	1	200	25
2020-01-03 20:00:00+00	shop 0	0	200	5
2020-01-03 21:00:00+00	shop 1	1	404	18
2020-01-03 22:00:00+00	shop 2	0	200	2
2020-01-03 23:00:00+00	\N	1	200	19
2020-01-04 00:00:00+00	shop 0	0	200	7
2020-01-04 01:00:00+00	shop 1	1	200	28
2020-01-04 02:00:00+00	shop 2	0	404	20
2020-01-04 03:00:00+00	\N	1	200	14
2020-01-04 04:00:00+00	shop 0	0	200	10
2020-01-04 05:00:00+00	shop 1	1	200	8
2020-01-04 06:00:00+00	shop 2	0	200	8
2020-01-04 07:00:00+00	\N	1	404	10
2020-01-04 08:00:00+00	shop 0	0	200	14
2020-01-04 09:00:00+00	shop 1	1	200	20
2020-01-04 10:00:00+00	shop 2	0	200	28
2020-01-04 11:00:00+00	\N	1	200	7
2020-01-04 12:00:00+00	shop 0	0	404	19
2020-01-04 13:00:00+00	shop 1	1	200	2
2020-01-04 14:00:00+00	shop 2	0	200	18
2020-01-04 15:00:00+00	\N	1	200	5
2020-01-04 16:00:00+00	shop 0	0	200	25
2020-01-04 17:00:00+00	shop 1	1	404	16
2020-01-04 18:00:00+00	shop 2	0	200	9
2020-01-04 19:00:00+00	\N	1	200	\N
2020-01-04 20:00:00+00	shop 0	0	200	1
2020-01-04 21:00:00+00	shop 1	1	200	0
2020-01-04 22:00:00+00	shop 2	0	404	1
2020-01-04 23:00:00+00	\N	1	200	\N
2020-01-05 00:00:00+00	shop 0	0	200	9
2020-01-05 01:00:00+00	shop 1	1	200	16
2020-01-05 02:00:00+00	shop 2	0	200	25
2020-01-05 03:00:00+00	\N	1	404	5
2020-01-05 04:00:00+00	shop 0	0	200	18
2020-01-05 05:00:00+00	shop 1	1	200	2
2020-01-05 06:00:00+00	shop 2	0	200	19
2020-01-05 07:00:00+00	\N	1	200	7
2020-01-05 08:00:00+00	shop 0	0	404	28
2020-01-05 09:00:00+00	shop 1	1	200	20
2020-01-05 10:00:00+00	shop 2	0	200	14
2020-01-05 11:00:00+00	\N	1	200	10
2020-01-05 12:00:00+00	shop 0	0	200	8
2020-01-05 13:00:00+00	shop 1	1	404	8
2020-01-05 14:00:00+00	shop 2	0	200	10
2020-01-05 15:00:00+00	\N	1	200	14
2020-01-05 16:00:00+00	shop 0	0	200	20
2020-01-05 17:00:00+00	shop 1	1	200	28
2020-01-05 18:00:00+00	shop 2	0	404	7
2020-01-05 19:00:00+00	\N	1	200	19
2020-01-05 20:00:00+00	shop 0	0	200	2
2020-01-05 21:00:00+00	shop 1	1	200	18
2020-01-05 22:00:00+00	shop 2	0	200	5
2020-01-05 23:00:00+00	\N	1	404	25
2020-01-06 00:00:00+00	shop 0	0	200	16
\.
CREATE TRIGGER orders_amount_range_idx_after AFTER INSERT OR DELETE OR UPDATE OR TRUNCATE ON public.orders FOR EACH STATEMENT EXECUTE FUNCTION public.range_index_trigger('orders_amount_range_idx');
ALTER TABLE public.orders ENABLE ALWAYS TRIGGER orders_amount_range_idx_after;
CREATE TRIGGER orders_amount_range_idx_before BEFORE INSERT OR DELETE OR UPDATE OR TRUNCATE ON public.orders FOR EACH STATEMENT EXECUTE FUNCTION public.range_index_trigger('orders_amount_range_idx');
ALTER TABLE public.orders ENABLE ALWAYS TRIGGER orders_amount_range_idx_before;
CREATE TRIGGER orders_amount_range_idx_row AFTER INSERT OR DELETE ON public.orders FOR EACH ROW EXECUTE FUNCTION public.range_index_trigger('orders_amount_range_idx');
ALTER TABLE public.orders ENABLE ALWAYS TRIGGER orders_amount_range_idx_row;
CREATE TRIGGER orders_amount_range_idx_update AFTER UPDATE ON public.orders FOR EACH ROW WHEN (record_image_ne(ROW(old.placed, old.amount, old.shop, old.till, ((old.status = 200) IS TRUE)), ROW(new.placed, new.amount, new.shop, new.till, ((new.status = 200) IS TRUE)))) EXECUTE FUNCTION public.range_index_trigger('orders_amount_range_idx', 'mode,select', '0.5', '0.01');
ALTER TABLE public.orders ENABLE ALWAYS TRIGGER orders_amount_range_idx_update;
