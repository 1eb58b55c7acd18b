module commutant

go 1.24
