from nefgate.cli.main import main

main()
