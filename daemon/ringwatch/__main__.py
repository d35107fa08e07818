from ringwatch.cli.main import main

main()
