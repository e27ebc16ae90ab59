/* The CC1310's 128 KB of flash and 20 KB of RAM. Its last ten pages are left for the node's
   store (8), the provisioning record (1) and the chip's own configuration (1). */
MEMORY
{
  FLASH : ORIGIN = 0x00000000, LENGTH = 88K
  RAM   : ORIGIN = 0x20000000, LENGTH = 20K
}
