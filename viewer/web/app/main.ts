// The browser viewer. `wire` is the protocol, `screen` the picture, `input` the user's hands, `channels` the other
// channels, and `ui` the page.

import { Desk } from "./ui/desk";
import { Door, explainInsecurity } from "./ui/door";

const desk = new Desk();
explainInsecurity();
new Door((session, visit, leave) => desk.run(session, visit, leave));
