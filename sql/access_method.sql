-- CREATE INDEX ... USING approx_range

CREATE FUNCTION range_index_handler(internal) RETURNS index_am_handler
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_handler IS 'the handler of the access method approx_range';

CREATE ACCESS METHOD approx_range TYPE INDEX HANDLER range_index_handler;
COMMENT ON ACCESS METHOD approx_range IS 'range index: answers aggregates over ranges of its first entry';

-- A class has no operators. It only says what the index keeps of an entry.
CREATE OPERATOR CLASS range_stored_ops DEFAULT FOR TYPE anyelement USING approx_range AS STORAGE anyelement;
COMMENT ON OPERATOR CLASS range_stored_ops USING approx_range IS 'keeps totals and extremes';
COMMENT ON OPERATOR FAMILY range_stored_ops USING approx_range IS 'holds only its class';
CREATE OPERATOR CLASS range_select_ops FOR TYPE anyelement USING approx_range AS STORAGE anyelement;
COMMENT ON OPERATOR CLASS range_select_ops USING approx_range IS 'also keeps summaries, for percentiles and ranks';
COMMENT ON OPERATOR FAMILY range_select_ops USING approx_range IS 'holds only its class';
CREATE OPERATOR CLASS range_mode_ops FOR TYPE anyelement USING approx_range AS STORAGE anyelement;
COMMENT ON OPERATOR CLASS range_mode_ops USING approx_range IS 'also keeps witnesses, for the mode and the top values';
COMMENT ON OPERATOR FAMILY range_mode_ops USING approx_range IS 'holds only its class';
CREATE OPERATOR CLASS range_group_ops FOR TYPE anyelement USING approx_range AS STORAGE anyelement;
COMMENT ON OPERATOR CLASS range_group_ops USING approx_range IS 'orders the rows by this entry before the key';
COMMENT ON OPERATOR FAMILY range_group_ops USING approx_range IS 'holds only its class';

CREATE FUNCTION range_index_record() RETURNS trigger
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_record IS 'keeps the indexes of a table current; CREATE INDEX attaches it';
