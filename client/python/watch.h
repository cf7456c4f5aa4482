/* An event loop cannot wait for a futex. So one thread sleeps on the bells of many requests, and
 * makes a descriptor readable when any is due. It touches neither Python nor the locks. */
#ifndef FAIRLOCK_CLIENT_PYTHON_WATCH_H
#define FAIRLOCK_CLIENT_PYTHON_WATCH_H

#include "client/python/python.h"

enum {
    WATCH_ROOM = 127 /* futex_waitv takes 128 words, and one is our own */
};

extern PyType_Spec watch_spec;

#endif
