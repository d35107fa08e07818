from ringwatch.cli._main import main

main()
