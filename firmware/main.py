# motetrack: `motetrack flash` writes this file, and knows it by this line.
from mote import boot

boot.main()
