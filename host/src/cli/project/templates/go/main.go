// An account. Its exported methods are its operations.
package main

import (
	"errors"
	"fmt"

	"commutant"
)

//commutant:object
type Account struct {
	Balance commutant.Field[int64]
	Visits  commutant.Counter[int64]
	Owner   commutant.Field[string] `default:"nobody"`
}

var errAmount = errors.New("the amount must be positive")

//commutant:invariant
func (a *Account) Solvent() bool { return a.Balance.Get() >= 0 }

func (a *Account) Deposit(amount int64) (int64, error) {
	if amount <= 0 {
		return 0, errAmount
	}
	balance := a.Balance.Get() + amount
	a.Balance.Set(balance)
	return balance, nil
}

func (a *Account) Withdraw(amount int64) (int64, error) {
	if amount <= 0 {
		return 0, errAmount
	}
	left := a.Balance.Get() - amount
	if left < 0 {
		return 0, errors.New("insufficient funds")
	}
	a.Balance.Set(left)
	return left, nil
}

func (a *Account) Visit() { a.Visits.Add(1) }

func (a *Account) Rename(to string) { a.Owner.Set(to) }

func (a *Account) Describe() string {
	return fmt.Sprintf("%s has %d", a.Owner.Get(), a.Balance.Get())
}
