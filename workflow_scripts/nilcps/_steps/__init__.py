"""One function per rule: read a job's inputs, call the layers below, write its outputs."""
