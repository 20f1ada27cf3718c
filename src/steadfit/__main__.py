from steadfit.cli.main import main

main()
