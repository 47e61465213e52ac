from glycostream.cli import main

main()
