afterAll(require('./processes').cleanUp);
