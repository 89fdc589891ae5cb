"""The frozen records that the stages hand on."""
