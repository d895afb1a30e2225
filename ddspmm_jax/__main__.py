from ddspmm_jax.cli.main import main

main()
