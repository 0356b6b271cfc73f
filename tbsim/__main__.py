"""python -m tbsim"""

from tbsim.cli import main

main()
