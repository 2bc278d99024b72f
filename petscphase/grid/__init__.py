"""Cell-centred finite differences on a DMDA."""
