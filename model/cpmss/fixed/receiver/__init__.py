"""The bit-true packet receiver, with a file for each stage. docs/fabric-receiver.md explains it."""
