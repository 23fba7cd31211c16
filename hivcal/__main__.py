from hivcal.cli import main

main()
