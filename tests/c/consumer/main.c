/* Prints the library's version, if a call through it works. */
#include <alknet.h>
#include <stdio.h>

int main(void) {
    alknet_handle node;
    if (alknet_open(NULL, NULL, &node, NULL) ||
        alknet_call(node, "services/list", alknet_text(NULL), NULL, NULL, NULL) ||
        alknet_close(node) || alknet_abi_version() != ALKNET_ABI_VERSION) {
        return 1;
    }
    puts(alknet_version());
    return 0;
}
