-- A table in a publication cannot be updated without a key.
ALTER TABLE site ADD PRIMARY KEY (id);
