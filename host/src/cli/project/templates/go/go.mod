module account

go 1.24

require commutant v0.0.0

replace commutant => ./commutant
