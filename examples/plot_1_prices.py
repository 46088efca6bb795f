"""
What is this diamond worth?
===========================

``RPCRegressor`` takes a frame as it is, text columns included, and gives an interval with each
price. The data are Wickham's 53,940 diamonds, from ggplot2 by way of plotnine.
"""

import matplotlib.pyplot as plt
import numpy as np
from plotnine.data import diamonds
from sklearn.model_selection import train_test_split

import rpcfast
from rpcfast.sklearn import RPCRegressor

X, price = diamonds.drop(columns="price"), diamonds["price"]
X, X_test, price, true_price = train_test_split(X, price, random_state=0)

# Errors in a price are relative, so model its logarithm.
model = RPCRegressor(random_state=0).fit(X, np.log(price))
guess = np.exp(model.predict(X_test))
low, high = np.exp(model.predict_interval(X_test, coverage=0.95)).T

shown = X_test[["carat", "cut", "color", "clarity"]]
print(shown.assign(price=true_price, low=low.round(), high=high.round()).head())
print(f"Median error: {np.median(abs(guess / true_price - 1)):.1%}")
print(f"Inside the 95% interval: {true_price.between(low, high).mean():.1%}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
some = np.argsort(guess[:60])
left.vlines(range(60), low[some], high[some], label="95% interval")
left.plot(true_price.to_numpy()[some], "k.", label="true price")
left.set(xlabel="60 diamonds that the model has not seen", ylabel="dollars", yscale="log")
left.legend()
rpcfast.plot.relevance(model, ax=right)
plt.show()
