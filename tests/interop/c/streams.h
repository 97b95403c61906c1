/* test/sum, which blocks for its items, and test/chat, which is called with each. */
#ifndef INTEROP_STREAMS_H
#define INTEROP_STREAMS_H

#include <alknet.h>

alknet_status streams_register(alknet_handle node, alknet_error **error);

#endif
