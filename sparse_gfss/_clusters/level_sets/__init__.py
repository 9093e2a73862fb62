"""What search="level-sets" and version 1 monitors run. It is frozen, so that their answers stay."""
