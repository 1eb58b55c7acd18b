-- TPC-C for one warehouse, with the same columns and units as examples/tpcc. There are no foreign keys, and the
-- isolation level is read committed, with row locks. Each function's first column is the figure that is compared.

CREATE TABLE warehouse (
  w_id int PRIMARY KEY, w_ytd bigint, w_tax bigint, w_name text,
  w_street_1 text, w_street_2 text, w_city text, w_state text, w_zip text
) WITH (fillfactor = 10);
CREATE TABLE district (
  d_id int PRIMARY KEY, d_next_o_id int, d_ytd bigint, d_tax bigint, d_name text,
  d_street_1 text, d_street_2 text, d_city text, d_state text, d_zip text
) WITH (fillfactor = 10);
CREATE TABLE customer (
  c_d_id int, c_id int, c_balance bigint, c_ytd_payment bigint, c_payment_cnt int, c_delivery_cnt int,
  c_since bigint, c_credit_lim bigint, c_discount bigint, c_credit text, c_first text, c_middle text, c_last text,
  c_street_1 text, c_street_2 text, c_city text, c_state text, c_zip text, c_phone text, c_data text
) WITH (fillfactor = 80);
CREATE TABLE history (h_d_id int, h_c_id int, h_date bigint, h_amount bigint, h_data text);
CREATE TABLE orders (
  o_d_id int, o_id int, o_c_id int, o_ol_cnt int, o_entry_d bigint, o_delivery_d bigint, o_carrier_id int
) WITH (fillfactor = 80);
CREATE TABLE new_order (no_d_id int, no_o_id int);
CREATE TABLE order_line (
  ol_d_id int, ol_o_id int, ol_number int, ol_i_id int, ol_amount bigint, ol_quantity int, ol_dist_info text
);
CREATE TABLE item (i_id int, i_im_id int, i_price bigint, i_name text, i_data text);
CREATE TABLE stock (
  s_i_id int, s_quantity int, s_ytd bigint, s_order_cnt int, s_dist_info text, s_data text
) WITH (fillfactor = 80);

-- It is called once the rows are loaded.
CREATE PROCEDURE make_indexes() LANGUAGE plpgsql AS $$
BEGIN
  ALTER TABLE customer ADD PRIMARY KEY (c_d_id, c_id);
  CREATE INDEX ON customer (c_d_id, c_last, c_first, c_id);
  ALTER TABLE orders ADD PRIMARY KEY (o_d_id, o_id);
  CREATE INDEX ON orders (o_d_id, o_c_id, o_id);
  ALTER TABLE new_order ADD PRIMARY KEY (no_d_id, no_o_id);
  ALTER TABLE order_line ADD PRIMARY KEY (ol_d_id, ol_o_id, ol_number);
  ALTER TABLE item ADD PRIMARY KEY (i_id);
  ALTER TABLE stock ADD PRIMARY KEY (s_i_id);
END $$;

CREATE FUNCTION micros() RETURNS bigint LANGUAGE sql STABLE RETURN (date_part('epoch', now()) * 1e6::float8)::bigint;

CREATE FUNCTION by_name(d int, surname text) RETURNS int LANGUAGE plpgsql STABLE AS $$
DECLARE
  ids int[] := ARRAY(SELECT c_id FROM customer WHERE c_d_id = d AND c_last = surname ORDER BY c_first, c_id);
BEGIN
  RETURN ids[(cardinality(ids) + 1) / 2];
END $$;

-- The items come in rising order, so orders cannot deadlock over stock.
CREATE FUNCTION new_order(
  d int, c int, items int[], quantities int[],
  OUT total bigint, OUT o int, OUT entered bigint, OUT surname text, OUT credit text, OUT discount bigint,
  OUT warehouse_tax bigint, OUT district_tax bigint,
  OUT names text[], OUT levels int[], OUT brands text[], OUT prices bigint[], OUT amounts bigint[]
) LANGUAGE plpgsql AS $$
DECLARE
  infos text[];
  item_name text; stock_left int; brand text; price bigint; info text; quantity int; wanted int;
BEGIN
  SELECT w_tax, c_last, c_credit, c_discount INTO STRICT warehouse_tax, surname, credit, discount
    FROM warehouse, customer WHERE w_id = 1 AND c_d_id = d AND c_id = c;
  total := 0;
  FOR n IN 1 .. cardinality(items) LOOP
    wanted := items[n];
    quantity := quantities[n];
    UPDATE stock SET
        s_quantity = s_quantity - quantity + CASE WHEN s_quantity < quantity + 10 THEN 91 ELSE 0 END,
        s_ytd = s_ytd + quantity, s_order_cnt = s_order_cnt + 1
      FROM item WHERE s_i_id = wanted AND i_id = wanted
      RETURNING i_name, s_quantity, i_price, substr(s_dist_info, d * 24 - 23, 24),
        CASE WHEN i_data LIKE '%ORIGINAL%' AND s_data LIKE '%ORIGINAL%' THEN 'B' ELSE 'G' END
      INTO item_name, stock_left, price, info, brand;
    IF NOT FOUND THEN
      RAISE 'item number is not valid';
    END IF;
    names[n] := item_name;
    levels[n] := stock_left;
    brands[n] := brand;
    prices[n] := price;
    amounts[n] := price * quantity;
    infos[n] := info;
    total := total + price * quantity;
  END LOOP;
  -- The district's row is contended, so it is locked as late as it can be.
  UPDATE district SET d_next_o_id = d_next_o_id + 1 WHERE d_id = d RETURNING d_next_o_id - 1, d_tax INTO o, district_tax;
  entered := micros();
  INSERT INTO orders VALUES (d, o, c, cardinality(items), entered);
  INSERT INTO new_order VALUES (d, o);
  INSERT INTO order_line SELECT d, o, l.number, l.item, l.amount, l.quantity, l.info
    FROM unnest(items, amounts, quantities, infos) WITH ORDINALITY l (item, amount, quantity, info, number);
  total := total * (10000 - discount) * (10000 + warehouse_tax + district_tax) / 100000000;
END $$;

-- A customer number of 0 means the one with this last name.
CREATE FUNCTION payment(
  d int, c int, surname text, amount bigint,
  OUT balance bigint, OUT paid bigint, OUT warehouse_address text[], OUT district_address text[], OUT number int,
  OUT person text[], OUT since bigint, OUT credit_limit bigint, OUT discount bigint, OUT notes text
) LANGUAGE plpgsql AS $$
DECLARE
  warehouse_name text; district_name text;
BEGIN
  number := CASE WHEN c = 0 THEN by_name(d, surname) ELSE c END;
  paid := micros();
  UPDATE customer SET
      c_balance = c_balance - amount, c_ytd_payment = c_ytd_payment + amount, c_payment_cnt = c_payment_cnt + 1,
      c_data = CASE WHEN c_credit = 'BC' THEN left(d || '-' || c_id || ' ' || amount || '|' || c_data, 500) ELSE c_data END
    WHERE c_d_id = d AND c_id = number
    RETURNING c_balance, c_since, c_credit_lim, c_discount, CASE WHEN c_credit = 'BC' THEN left(c_data, 200) END,
      ARRAY[c_first, c_middle, c_last, c_street_1, c_street_2, c_city, c_state, c_zip, c_phone, c_credit]
    INTO STRICT balance, since, credit_limit, discount, notes, person;
  UPDATE district SET d_ytd = d_ytd + amount WHERE d_id = d
    RETURNING d_name, ARRAY[d_street_1, d_street_2, d_city, d_state, d_zip] INTO district_name, district_address;
  UPDATE warehouse SET w_ytd = w_ytd + amount WHERE w_id = 1
    RETURNING w_name, ARRAY[w_street_1, w_street_2, w_city, w_state, w_zip] INTO warehouse_name, warehouse_address;
  INSERT INTO history VALUES (d, number, paid, amount, warehouse_name || '    ' || district_name);
END $$;

CREATE FUNCTION order_status(
  d int, c int, surname text,
  OUT o bigint, OUT person text[], OUT balance bigint, OUT entered bigint, OUT carrier int, OUT delivered bigint,
  OUT items int[], OUT quantities int[], OUT amounts bigint[]
) LANGUAGE plpgsql STABLE AS $$
DECLARE
  number int := CASE WHEN c = 0 THEN by_name(d, surname) ELSE c END;
BEGIN
  SELECT ARRAY[c_first, c_middle, c_last], c_balance INTO STRICT person, balance
    FROM customer WHERE c_d_id = d AND c_id = number;
  SELECT o_id, o_entry_d, o_carrier_id, o_delivery_d INTO o, entered, carrier, delivered
    FROM orders WHERE o_d_id = d AND o_c_id = number ORDER BY o_d_id DESC, o_c_id DESC, o_id DESC LIMIT 1;
  SELECT array_agg(ol_i_id), array_agg(ol_quantity), array_agg(ol_amount) INTO items, quantities, amounts
    FROM order_line WHERE ol_d_id = d AND ol_o_id = o;
END $$;

CREATE FUNCTION delivery(carrier int, OUT delivered bigint, OUT numbers int[]) LANGUAGE plpgsql AS $$
DECLARE
  o int; c int;
BEGIN
  delivered := 0;
  FOR d IN 1 .. 10 LOOP
    DELETE FROM new_order WHERE no_d_id = d
        AND no_o_id = (SELECT no_o_id FROM new_order WHERE no_d_id = d ORDER BY no_o_id LIMIT 1 FOR UPDATE)
      RETURNING no_o_id INTO o;
    CONTINUE WHEN NOT FOUND;
    UPDATE orders SET o_carrier_id = carrier, o_delivery_d = micros() WHERE o_d_id = d AND o_id = o
      RETURNING o_c_id INTO c;
    UPDATE customer SET
        c_balance = c_balance + (SELECT sum(ol_amount) FROM order_line WHERE ol_d_id = d AND ol_o_id = o),
        c_delivery_cnt = c_delivery_cnt + 1
      WHERE c_d_id = d AND c_id = c;
    numbers[d] := o;
    delivered := delivered + 1;
  END LOOP;
END $$;

CREATE FUNCTION stock_level(d int, threshold int) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
  next_order int := (SELECT d_next_o_id FROM district WHERE d_id = d);
  items int[] := ARRAY(
    SELECT ol_i_id FROM order_line WHERE ol_d_id = d AND ol_o_id >= next_order - 20 AND ol_o_id < next_order);
BEGIN
  RETURN (SELECT count(*) FROM stock WHERE s_i_id = ANY (items) AND s_quantity < threshold);
END $$;
