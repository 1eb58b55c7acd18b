// With an assembly file in the package, functions may be declared without bodies. Linked names need that, and so do
// the imports where an editor or `go vet` reads them without GOOS=wasip1.
