-- The room left in each page lets an update stay there, without a new index entry.
CREATE TABLE account (id int PRIMARY KEY, balance bigint NOT NULL) WITH (fillfactor = 70);

-- The rows are locked in the order of their ids, so transfers cannot deadlock.
CREATE FUNCTION transfer(payer int, payee int, amount bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF payee < payer THEN
    UPDATE account SET balance = balance + amount WHERE id = payee;
  END IF;
  UPDATE account SET balance = balance - amount WHERE id = payer AND balance >= amount;
  IF NOT FOUND THEN
    RAISE 'insufficient funds';
  END IF;
  IF payee > payer THEN
    UPDATE account SET balance = balance + amount WHERE id = payee;
  END IF;
END $$;
