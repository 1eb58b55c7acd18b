-- Checks the consistency conditions of TPC-C's clause 3.3.2, and then gives the totals.

SET enable_seqscan = on;
SET work_mem = '64MB';

DO $$
BEGIN
  ASSERT (SELECT w_ytd FROM warehouse) = (SELECT sum(d_ytd) FROM district), 'condition 1 fails';
  ASSERT NOT EXISTS (
    SELECT FROM district WHERE d_next_o_id - 1 <> (SELECT max(o_id) FROM orders WHERE o_d_id = d_id)
      OR d_next_o_id - 1 <> (SELECT max(no_o_id) FROM new_order WHERE no_d_id = d_id)
  ), 'condition 2 fails';
  ASSERT NOT EXISTS (
    SELECT FROM new_order GROUP BY no_d_id HAVING max(no_o_id) - min(no_o_id) + 1 <> count(*)
  ), 'condition 3 fails';
  ASSERT NOT EXISTS (
    SELECT FROM orders FULL JOIN new_order ON no_d_id = o_d_id AND no_o_id = o_id
      WHERE o_id IS NULL OR (o_carrier_id IS NULL) <> (no_o_id IS NOT NULL)
  ), 'condition 5 fails';
  ASSERT NOT EXISTS (
    SELECT FROM orders FULL JOIN (SELECT ol_d_id, ol_o_id, count(*) n FROM order_line GROUP BY 1, 2) l
      ON ol_d_id = o_d_id AND ol_o_id = o_id WHERE o_ol_cnt IS DISTINCT FROM n
  ), 'condition 4 or 6 fails';
  ASSERT NOT EXISTS (SELECT FROM orders WHERE (o_carrier_id IS NULL) <> (o_delivery_d IS NULL)), 'condition 7 fails';
  ASSERT NOT EXISTS (
    SELECT FROM district WHERE d_ytd <> (SELECT sum(h_amount) FROM history WHERE h_d_id = d_id)
  ), 'condition 8 or 9 fails';
  ASSERT NOT EXISTS (
    SELECT FROM customer
      LEFT JOIN (SELECT h_d_id, h_c_id, sum(h_amount) paid FROM history GROUP BY 1, 2) h
        ON h_d_id = c_d_id AND h_c_id = c_id
      LEFT JOIN (
        SELECT o_d_id, o_c_id, sum(ol_amount) owed FROM orders JOIN order_line ON ol_d_id = o_d_id AND ol_o_id = o_id
          WHERE o_carrier_id IS NOT NULL GROUP BY 1, 2
      ) o ON o_d_id = c_d_id AND o_c_id = c_id
      WHERE c_balance IS DISTINCT FROM coalesce(owed, 0) - paid OR c_balance + c_ytd_payment <> coalesce(owed, 0)
  ), 'condition 10 or 12 fails';
END $$;

SELECT (SELECT w_ytd FROM warehouse), (SELECT count(*) FROM orders), (SELECT count(*) FROM new_order),
  (SELECT sum(s_ytd) FROM stock);
