/* Stands in for InpOut, with a port at 0xD050 that is the file "port". Its first byte is the status register.
   Each byte for the data pins is appended to it. */
#include <stdio.h>

#define ADDRESS 0xD050

__declspec(dllexport) int IsInpOutDriverOpen(void) { return 1; }

__declspec(dllexport) void Out32(short address, short data) {
  if ((unsigned short)address == ADDRESS) {
    FILE *file = fopen("port", "ab");
    fputc(data, file);
    fclose(file);
  }
}

__declspec(dllexport) short Inp32(short address) {
  short status = 0xff;
  if ((unsigned short)address == ADDRESS + 1) {
    FILE *file = fopen("port", "rb");
    status = fgetc(file);
    fclose(file);
  }
  return status;
}
