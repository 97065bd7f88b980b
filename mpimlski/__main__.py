from mpimlski.cli.main import main

main()
